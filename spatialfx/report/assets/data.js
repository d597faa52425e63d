// The embedded numbers, and their wording. Users' text reaches the page only through textContent.

const KINDS = { u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, f4: Float32Array, f8: Float64Array };
const packed = JSON.parse(document.getElementById("payload").textContent);
const arrays = packed.arrays.map(([kind, text]) => {
  const characters = atob(text), bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new KINDS[kind](bytes.buffer);
});

function unpack(record) {
  return Object.fromEntries(
    Object.entries(record).map(([key, value]) => [key, arrays[value?.array] ?? value]),
  );
}

const { ids, names } = packed;
const outcomes = packed.outcomes.map(unpack);
const layers = packed.layers.map(unpack);
const outlines = packed.outlines && unpack(packed.outlines);
const selector = document.getElementById("outcome");

function format(value, decimals) {
  if (!Number.isFinite(value)) return "–";
  const digits = decimals === undefined
    ? { maximumSignificantDigits: Number.isInteger(value) ? 15 : 4 }
    : { minimumFractionDigits: Math.min(decimals, 20), maximumFractionDigits: Math.min(decimals, 20) };
  return value.toLocaleString("en", digits).replace("-", "−");
}

function areaName(row) {
  return names?.[row] && names[row] !== ids[row] ? `${names[row]} (${ids[row]})` : ids[row];
}

function estimate(mean, low, high, row, decimals) {
  const at = (values) => format(values[row], decimals);
  return low ? `${at(mean)} (${at(low)} to ${at(high)})` : at(mean);
}

function isSuppressed(outcome, row) {
  return Number.isFinite(outcome?.lower?.[row]);
}

function observedText(outcome, row) {
  if (isSuppressed(outcome, row)) {
    return `suppressed, ${format(outcome.lower[row])} to ${format(outcome.upper[row])}`;
  }
  return Number.isNaN(outcome.observed[row]) ? "missing" : format(outcome.observed[row]);
}

// An area's figures, as pairs of a label and a text.
function describe(row, outcome, layer) {
  const { mean, low, high, size, observed, decimals } = outcome, lines = [];
  if (layer?.label) {
    const label = layer.low ? `${layer.label} (95% interval)` : layer.label;
    lines.push([label, estimate(layer.values, layer.low, layer.high, row, layer.decimals)]);
  }
  lines.push([`${outcome.name}, observed`, observedText(outcome, row)]);
  if (size) {
    const trials = outcome.measure === "probability";
    lines.push(trials ? ["trials", format(size[row])] : ["expected", format(size[row], size[row] < 1 ? 3 : 1)]);
    lines.push([trials ? "raw proportion" : "raw ratio", format(observed[row] / size[row], decimals)]);
  }
  lines.push([`${outcome.label} (95% interval)`, estimate(mean, low, high, row, decimals)]);
  const chance = outcome.exceed[row];
  const text = chance > 0.99 ? "over 0.99" : chance < 0.01 ? "under 0.01" : format(chance, 2);
  return [...lines, [`probability above ${outcome.reference}`, text]];
}
