// The numbers that `slider.py` packs, and numbers as text.

function halfFloat(bits) {
  const sign = bits & 0x8000 ? -1 : 1, exponent = (bits >> 10) & 31, fraction = (bits & 1023) / 1024;
  if (exponent === 31) return NaN;
  return sign * (exponent ? (1 + fraction) * 2 ** (exponent - 15) : fraction * 2 ** -14);
}

function unpack([kind, offset, scale, text]) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  const Stored = { u2: Uint16Array, f2: Uint16Array, f4: Float32Array, f8: Float64Array }[kind];
  const stored = new Stored(bytes.buffer);
  if (kind === "u2") return stored;
  return Float64Array.from(stored, value => offset + scale * (kind === "f2" ? halfFloat(value) : value));
}

// The least and the greatest number in some arrays. A gap in a curve is NaN, which no comparison picks.
function extent(...arrays) {
  let low = Infinity, high = -Infinity;
  for (const values of arrays) {
    for (const value of values) {
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return low <= high ? [low, high] : [0, 0];
}

function formatted(value, digits = 4) {
  if (!Number.isFinite(value)) return "undefined";
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e5) ? rounded.toExponential().replace("e+", "e") : String(rounded);
}

// With enough digits to tell the two apart. An end that is a mere rounding error beside the other is 0.
function formattedRange([low, high]) {
  const shared = Math.floor(Math.log10(Math.max(Math.abs(low), Math.abs(high)) / (high - low)));
  const digits = 3 + (shared > 0 ? Math.min(shared, 6) : 0);
  const [first, last] = [low, high].map(value => formatted(Math.abs(value) > 1e-9 * (high - low) ? value : 0, digits));
  return first === last ? first : `${first} to ${last}`;
}

// Round values that divide a range into at most so many gaps.
function linearTicks([low, high], gaps) {
  const least = (high - low) / gaps, power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find(factor => factor * power >= least * (1 - 1e-9));
  const first = Math.ceil(low / step - 1e-6), last = Math.floor(high / step + 1e-6);
  return Array.from({ length: last - first + 1 }, (_, k) => (first + k) * step);
}

// All in one notation: that which suits the largest.
function tickLabels(ticks) {
  const size = Math.max(...ticks.map(Math.abs));
  return ticks.map(tick => (tick && size >= 1e-3 && size < 1e5 ? String(Number(tick.toPrecision(10))) : formatted(tick, 10)));
}

function logTicks([low, high], gaps) {
  const powers = linearTicks([Math.log10(low), Math.log10(high)], Math.min(gaps, Math.log10(high / low)));
  return powers.map(power => 10 ** power);
}
