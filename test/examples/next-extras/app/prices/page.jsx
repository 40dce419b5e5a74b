export default function Prices() {
  return <h1>Prices for members</h1>;
}
