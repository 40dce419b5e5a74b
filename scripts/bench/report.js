import { writeFileSync } from 'node:fs';

export function percentile(values, share) {
  return values.toSorted((a, b) => a - b)[Math.ceil(values.length * share) - 1];
}

export const median = (values) => percentile(values, 0.5);

export function figure(value) {
  return value.toLocaleString('en', { maximumSignificantDigits: 3 });
}

/** The median, with the least and the greatest. */
export function spread(values) {
  return `${figure(median(values))} (${figure(Math.min(...values))}–${figure(Math.max(...values))})`;
}

export function printTable(title, header, rows) {
  const line = (cells) => `| ${cells.join(' | ')} |`;
  console.log(
    ['', `### ${title}`, '', line(header), line(header.map(() => '---')), ...rows.map(line)].join('\n'),
  );
}

/** Prints rates, and how `ours` compares with each, round by round. Gives the medians, for the chart. */
export function printRates(title, results, ours) {
  const ratesOf = (name) => results[name].map(({ rate }) => rate);
  const rows = Object.keys(results).map((name) => {
    const ratios = ratesOf(name).map((rate, round) => ratesOf(ours)[round] / rate);
    return [name, spread(ratesOf(name)), name === ours ? '' : spread(ratios)];
  });
  printTable(title, ['', 'Per second', `${ours} ÷ this`], rows);
  return { title, bars: Object.keys(results).map((name) => [name, median(ratesOf(name))]) };
}

/** Draws each panel as horizontal bars on a scale of its own. */
export function drawChart(path, panels) {
  const [width, left, longest, row] = [760, 300, 390, 26];
  const shapes = [];
  let y = 8;
  for (const { title, bars } of panels) {
    shapes.push(`<text x="16" y="${(y += row)}" font-weight="bold">${title}, per second</text>`);
    for (const [name, rate] of bars) {
      const length = Math.round((rate / Math.max(...bars.map((bar) => bar[1]))) * longest);
      y += row;
      shapes.push(
        `<text x="${left - 10}" y="${y}" text-anchor="end">${name}</text>`,
        `<rect x="${left}" y="${y - 14}" width="${length}" height="18" fill="${name.startsWith('Retoken') ? '#0b6bcb' : '#a3adb8'}"/>`,
        `<text x="${left + length + 6}" y="${y}">${figure(rate)}</text>`,
      );
    }
    y += 14;
  }
  const frame = `viewBox="0 0 ${width} ${y + 8}" width="${width}" font-family="sans-serif" font-size="13" fill="#1b1f24"`;
  const background = '<rect width="100%" height="100%" fill="#fff"/>';
  writeFileSync(
    path,
    [`<svg xmlns="http://www.w3.org/2000/svg" ${frame}>`, background, ...shapes, '</svg>\n'].join('\n'),
  );
}
