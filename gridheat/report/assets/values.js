// The report's data, and the values that map_data.py packed into it.
"use strict";
const report = JSON.parse(document.getElementById("data").textContent);
const MISSING = 65535;

function unpack(text, Type) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new Type(bytes.buffer);
}

// A column an element and a row a frame. It is unpacked when it is first read.
class Series {
  constructor(packed) {
    this.packed = packed;
  }

  get parts() {
    const { low, level, codes } = this.packed;
    this.unpacked ??= [unpack(low, Float32Array), unpack(level, Float32Array), unpack(codes, Uint16Array)];
    return this.unpacked;
  }

  at(frame, column) {
    const [low, level, codes] = this.parts;
    const code = codes[frame * low.length + column];
    return code === MISSING ? NaN : low[column] + level[column] * code;
  }

  // All columns. Between two frames, as during play, they are blended.
  row(time) {
    const frame = Math.floor(time);
    const share = time - frame;
    const row = new Float32Array(this.parts[0].length);
    for (let i = 0; i < row.length; i++) {
      const now = this.at(frame, i);
      const next = share ? this.at(frame + 1, i) : NaN;
      row[i] = Number.isNaN(next) ? now : now + share * (next - now);
    }
    return row;
  }

  get largest() {
    const [low, level] = this.parts;
    this.peak ??= low.reduce((most, lowest, i) => Math.max(most, -lowest, lowest + level[i] * (MISSING - 1)), 0);
    return this.peak;
  }
}

function decimalsFor(size) {
  if (size >= 1000 || size < 5e-4) return 0;
  if (size >= 10) return 1;
  return size >= 0.1 ? 2 : 3;
}

function amount(value, unit) {
  const size = Math.abs(value);
  if (unit === "MW" && size < 0.1 && size >= 5e-5) return amount(1000 * value, "kW");
  const digits = decimalsFor(size);
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return `${(size < 5e-4 ? 0 : value).toLocaleString("en", options)} ${unit}`;
}

// Texts are only ever appended as text, so no name is read as markup.
function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}
