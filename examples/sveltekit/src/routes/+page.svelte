<h1>Shop</h1>
<a href="/orders">Your orders</a>
