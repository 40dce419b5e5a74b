import { html } from './html.js';

// Anyone can put `error` into a link, so the page shows its own words and never the query's.
const MESSAGES = new Map([
  ['invalid_credentials', 'Wrong username or password.'],
  ['forbidden', 'Wrong password.'],
  ['username_taken', 'That username is taken.'],
  ['rate_limited', 'Too many tries. Wait a few minutes.'],
]);

const alertFor = (error) =>
  error && html`<p role="alert">${MESSAGES.get(error) ?? 'That did not work. Try again.'}</p>`;

const page = (title, { error }, content) =>
  String(
    html`<!doctype html>
      <html lang="en">
        <meta name="viewport" content="width=device-width" />
        <title>${title}</title>
        <h1>${title}</h1>
        ${alertFor(error)} ${content}
      </html>`,
  );

export const homePage = (query) => page('Notebook', query, html`<a href="/notes">Your notes</a>`);

export const loginPage = (query) =>
  page(
    'Log in',
    query,
    html`
      <form method="post" action="/auth/form/login">
        <input type="hidden" name="back" value="/login" />
        <input type="hidden" name="next" value="${query.next ?? '/notes'}" />
        <label>Username <input name="username" autocomplete="username" required /></label>
        <label>Password <input name="password" type="password" minlength="8" required /></label>
        <input type="hidden" name="remember" value="false" />
        <label><input type="checkbox" name="remember" /> Remember me</label>
        <button>Log in</button>
        <button formaction="/auth/form/register">Register</button>
      </form>
    `,
  );

export const confirmPage = (query) =>
  page(
    'Confirm your password',
    query,
    html`
      <form method="post" action="/auth/form/reauthenticate">
        <input type="hidden" name="back" value="/confirm" />
        <input type="hidden" name="next" value="${query.next ?? '/notes'}" />
        <label>Password <input name="password" type="password" required /></label>
        <button>Confirm</button>
      </form>
    `,
  );

export const notesPage = (query, user, notes) =>
  page(
    `Notes of ${user.name}`,
    query,
    html`
      <form action="/notes">
        <label>Search <input name="search" type="search" value="${query.search}" /></label>
      </form>
      <ul>
        ${notes.map((note) => html`<li>${note}</li>`)}
      </ul>
      <form method="post" action="/notes">
        <label>Note <input name="text" required /></label>
        <button>Add</button>
      </form>
      <p><a href="/notes.txt">Download</a> or <a href="/erase">erase</a> all notes.</p>
      <form method="post" action="/auth/form/logout">
        <button>Log out</button>
      </form>
    `,
  );

export const erasePage = (query) =>
  page('Erase all notes?', query, html`<form method="post" action="/erase"><button>Erase</button></form>`);
