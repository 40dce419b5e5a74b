<script>
  const { data } = $props();
</script>

<h1>Orders of {data.owner}</h1>
<form method="POST" action="/logout"><button>Log out</button></form>
