<form method="POST"><button>Log out</button></form>
