// Stands in for a template engine. Each value is escaped, unless it is markup that `html` has made.

class Markup extends String {}

function render(value) {
  if (value instanceof Markup) return String(value);
  if (Array.isArray(value)) return value.map(render).join('');
  return String(value ?? '').replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export const html = (strings, ...values) => new Markup(String.raw({ raw: strings }, ...values.map(render)));
