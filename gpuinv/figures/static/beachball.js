// Beachballs on a canvas. One of a row's size is a few thousand multiplications, so a long list
// draws those of the rows that it shows, when it shows them.
"use strict";

// The P radiation of a tensor (rr, tt, pp, rt, rp, tp) or of a force (r, t, p) at a point of the
// unit disc: the lower hemisphere in equal area, with north up. Positive is compression.
function pRadiation(source, east, north) {
  const square = east * east + north * north, stretch = Math.sqrt(2 - square);
  const r = square - 1, t = -north * stretch, p = east * stretch;
  if (source.length === 3) return source[0] * r + source[1] * t + source[2] * p;
  return source[0] * r * r + source[1] * t * t + source[2] * p * p +
    2 * (source[3] * r * t + source[4] * r * p + source[5] * t * p);
}

// A canvas of `size` page pixels, with compression in `colour`, which is any colour of CSS.
function beachball(source, colour, size) {
  const pixels = Math.round(2 * size * Math.min(devicePixelRatio, 1.5)), image = new ImageData(pixels, pixels);
  for (let row = 0; row < pixels; row++)
    for (let column = 0; column < pixels; column++) {
      const east = (2 * column + 1) / pixels - 1, north = 1 - (2 * row + 1) / pixels;
      if (east * east + north * north <= 1 && pRadiation(source, east, north) > 0)
        image.data[4 * (row * pixels + column) + 3] = 255;
    }
  const canvas = Object.assign(document.createElement("canvas"), { width: pixels, height: pixels, className: "ball" });
  canvas.style.width = canvas.style.height = `${size}px`;
  // That hint keeps so small a canvas off the GPU, where each would cost more than its drawing.
  const pen = canvas.getContext("2d", { willReadFrequently: true }), radius = pixels / 2, lineWidth = pixels / size;
  pen.putImageData(image, 0, 0);
  Object.assign(pen, { globalCompositeOperation: "source-in", fillStyle: colour });
  pen.fillRect(0, 0, pixels, pixels);
  pen.arc(radius, radius, radius - lineWidth / 2, 0, 2 * Math.PI);
  Object.assign(pen, { globalCompositeOperation: "destination-over", fillStyle: "white" });
  pen.fill();
  Object.assign(pen, { globalCompositeOperation: "source-over", strokeStyle: designColour("ink"), lineWidth });
  pen.stroke();
  return canvas;
}

// A colour of design.css, such as "grade-A". It is kept, since asking makes the browser restyle.
const designColours = {};
function designColour(name) {
  return (designColours[name] ??= getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim());
}
