// The offline report: all its data is in the page.

const whole = extent(["samples", "status", "truth"].flatMap((name) => pageData.sources[name]?.t ?? []));
// A clock that counts from 1970 would make every label alike.
const timeOrigin = Math.abs(whole[0]) > 1e5 ? Math.floor(whole[0]) : 0;
if (timeOrigin) document.querySelector(".note").append(` Times in the charts count from ${timeOrigin} s.`);

let zoomed = null;
const redraw = () => charts.draw(pageData.sources, zoomed ?? whole, timeOrigin, pageData.trip);
const charts = new Charts((span) => {
  zoomed = span;
  redraw();
});
redraw();
addEventListener("resize", redraw);
matchMedia("print").addEventListener("change", redraw);
