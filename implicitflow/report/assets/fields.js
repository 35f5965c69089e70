// The slider's pictures of fields, painted pixel by pixel on a canvas, which needs no graphics card.

const PIXELS_PER_UNIT = 2;
const SURFACE_COLOUR = "#ff5c5c";

// The triangles of a run, and for each pixel the triangle that it is in and its barycentric coordinates.
class Raster {
  constructor(mesh) {
    const x = unpack(mesh.x), y = unpack(mesh.y), isWide = mesh.aspect <= 0.4;
    const width = isWide ? Math.min(960, 280 / mesh.aspect) : Math.min(220, 320 / mesh.aspect);
    const room = ((isWide ? 960 : 220) - width) / 2; // On each side, so that the picture is over its caption.
    this.layout = { width, height: width * mesh.aspect, left: 62 + room, right: 79 + room, isWide };
    this.width = Math.round(width * PIXELS_PER_UNIT);
    this.height = Math.round(this.layout.height * PIXELS_PER_UNIT);
    this.scales = [new Scale(extent(x)), new Scale(extent(y))];
    this.x = x.map(value => this.width * this.scales[0].share(value));
    this.y = y.map(value => this.height * (1 - this.scales[1].share(value)));
    this.triangles = unpack(mesh.triangles);
    this.corner = new Int32Array(this.width * this.height).fill(-1);
    this.weights = new Float32Array(2 * this.corner.length);
    for (let first = 0; first < this.triangles.length; first += 3) this.cover(first);
  }

  cover(first) {
    const { x, y } = this, [a, b, c] = this.triangles.subarray(first, first + 3);
    const area = (x[b] - x[a]) * (y[c] - y[a]) - (x[c] - x[a]) * (y[b] - y[a]);
    const [left, right] = extent([x[a], x[b], x[c]]), [top, bottom] = extent([y[a], y[b], y[c]]);
    for (let row = Math.round(top); row + 0.5 <= bottom; row++) {
      for (let column = Math.round(left); column + 0.5 <= right; column++) {
        const dx = column + 0.5 - x[a], dy = row + 0.5 - y[a];
        const s = (dx * (y[c] - y[a]) - dy * (x[c] - x[a])) / area;
        const t = (dy * (x[b] - x[a]) - dx * (y[b] - y[a])) / area;
        if (s >= -1e-6 && t >= -1e-6 && s + t <= 1 + 1e-6) {
          const pixel = row * this.width + column;
          this.corner[pixel] = first;
          this.weights[2 * pixel] = s;
          this.weights[2 * pixel + 1] = t;
        }
      }
    }
  }

  // The palette's colours divide the limits evenly. Its first and last go on beyond them.
  paint(context, values, [low, high], palette) {
    const { corner, weights, triangles } = this, last = palette.length - 1, factor = palette.length / (high - low);
    const image = context.createImageData(this.width, this.height), pixels = new Uint32Array(image.data.buffer);
    for (let pixel = 0; pixel < pixels.length; pixel++) {
      const first = corner[pixel];
      if (first < 0) continue;
      const a = values[triangles[first]], b = values[triangles[first + 1]], c = values[triangles[first + 2]];
      const value = a + weights[2 * pixel] * (b - a) + weights[2 * pixel + 1] * (c - a);
      pixels[pixel] = palette[Math.max(0, Math.min(last, Math.ceil((value - low) * factor) - 1))];
    }
    context.putImageData(image, 0, 0);
  }

  zeroContour(values) {
    const { x, y, triangles } = this, path = new Path2D();
    for (let first = 0; first < triangles.length; first += 3) {
      let pen = "moveTo";
      for (let side = 0; side < 3; side++) {
        const a = triangles[first + side], b = triangles[first + ((side + 1) % 3)];
        if (values[a] > 0 === values[b] > 0) continue;
        const share = values[a] / (values[a] - values[b]);
        path[pen](x[a] + share * (x[b] - x[a]), y[a] + share * (y[b] - y[a]));
        pen = "lineTo";
      }
    }
    return path;
  }

  // One in each box of a grid, with a length in proportion to its speed. `fastest` fills the box.
  arrows(velocities, [columns, rows], fastest) {
    const path = new Path2D(), box = Math.min(this.width / columns, this.height / rows);
    const [xStretch, yStretch] = this.scales.map(({ low, high }, axis) => [this.width, -this.height][axis] / (high - low));
    for (let i = 0; i < columns * rows; i++) {
      const u = velocities[2 * i], v = velocities[2 * i + 1], length = (0.9 * box * Math.hypot(u, v)) / fastest;
      if (!(length > 2)) continue;
      const angle = Math.atan2(v * yStretch, u * xStretch), barb = Math.min(0.4 * length, 9);
      const x = ((Math.floor(i / rows) + 0.5) * this.width) / columns + (length / 2) * Math.cos(angle);
      const y = this.height * (1 - ((i % rows) + 0.5) / rows) + (length / 2) * Math.sin(angle);
      for (const [reach, turn] of [[length, 0], [barb, 0.45], [barb, -0.45]]) {
        path.moveTo(x, y);
        path.lineTo(x - reach * Math.cos(angle + turn), y - reach * Math.sin(angle + turn));
      }
    }
    return path;
  }
}

// Colours as a canvas stores them, from their red, green and blue.
function palette(colours) {
  return new Uint32Array(Uint8Array.from(colours.flatMap(colour => [...colour, 255])).buffer);
}

function stroke(context, path, colour, width) {
  Object.assign(context, { strokeStyle: colour, lineWidth: width, lineCap: "round" });
  context.stroke(path);
}

class Picture {
  constructor(parent, field, run, raster) {
    Object.assign(this, { field, run, raster, plot: new Plot(parent, raster.layout) });
    this.plot.figure.dataset.field = field.name;
    this.plot.drawAxes(...raster.scales, run.mesh.labels);
    this.context = this.plot.addCanvas(PIXELS_PER_UNIT).getContext("2d");
    this.palette = palette(field.colours);
  }
}

// Where the fluid has yielded: the sign of its margin.
class ZonePicture extends Picture {
  constructor(parent, field, run, raster) {
    super(parent, field, run, raster);
    const { marks, width } = this.plot;
    field.zones.forEach((name, i) => {
      const fill = `rgb(${field.colours[i]})`;
      addSvg(marks, "rect", { x: width + 6, y: 18 * i, width: 10, height: 10, fill, stroke: "grey" });
      addSvg(marks, "text", { x: width + 19, y: 18 * i + 9 }, name);
    });
    this.plot.caption.textContent = field.title;
  }

  show(frame) {
    this.raster.paint(this.context, unpack(this.field.values[frame]), [-1, 1], this.palette);
  }
}

// A field in colours. A speed also gets the flow's direction and the yield surface.
class ColourPicture extends Picture {
  constructor(parent, field, run, raster) {
    super(parent, field, run, raster);
    const { marks, width, height } = this.plot, step = height / field.colours.length;
    const bar = addSvg(marks, "g", { "shape-rendering": "crispEdges" });
    field.colours.forEach((colour, i) => {
      const y = height - (i + 1) * step;
      addSvg(bar, "rect", { x: width + 8, y, width: 11, height: step, fill: `rgb(${colour})` });
    });
    this.ticks = addSvg(marks, "g");
    this.zones = field.name === "speed" ? run.fields.find(other => other.zones) : undefined;
  }

  show(frame, rescale) {
    const { field, raster, context } = this, limits = (rescale && field.ownLimits[frame]) || field.limits;
    raster.paint(context, unpack(field.values[frame]), limits, this.palette);
    if (field.arrows[frame]) {
      stroke(context, raster.arrows(unpack(field.arrows[frame]), this.run.mesh.arrowGrid, limits[1]), "#fff", 1.6);
    }
    const margin = this.zones ? unpack(this.zones.values[frame]) : [];
    const hasSurface = margin.some(value => value > 0) && margin.some(value => value <= 0);
    if (hasSurface) stroke(context, raster.zeroContour(margin), SURFACE_COLOUR, 3);
    this.drawTicks(new Scale(limits));
    const surface = hasSurface ? "; yield surface in red" : "";
    this.plot.caption.textContent = `${field.title}: ${formattedRange(field.extremes[frame])}${surface}`;
  }

  drawTicks(scale) {
    const { width, height } = this.plot;
    this.ticks.replaceChildren();
    for (const [tick, label] of scale.ticks(height, 28)) {
      const y = height * (1 - scale.share(tick));
      addSvg(this.ticks, "path", { class: "axis", d: `M${width + 19},${y}h3` });
      addSvg(this.ticks, "text", { x: width + 24, y: y + 4 }, label);
    }
  }
}
