<script>
  import { enhance } from '$app/forms';

  const { form } = $props();
</script>

<h1>Log in</h1>
{#if form}<p role="alert">{form.message}</p>{/if}
<form method="POST" use:enhance>
  <label>Username <input name="username" autocomplete="username" required /></label>
  <label>Password <input name="password" type="password" autocomplete="current-password" required /></label>
  <button>Log in</button>
</form>
