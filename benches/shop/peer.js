// The same routes on Bun. Usage: bun peer.js PORT DATABASE_URL
import { SQL } from "bun";
import { Database } from "bun:sqlite";

const [port, url] = process.argv.slice(2);
let query;
if (url.startsWith("sqlite:")) {
  const db = new Database(url.slice("sqlite:".length));
  db.exec("PRAGMA busy_timeout = 5000; PRAGMA synchronous = FULL");
  query = (sql, ...values) => db.query(sql.replace("$1", "?1")).all(...values);
} else {
  const db = new SQL(url, { max: 8 });
  // A tagged template is prepared once for each connection.
  const templates = {};
  const template = (parts) => Object.defineProperty(parts, "raw", { value: [...parts] });
  query = (sql, ...values) => db((templates[sql] ??= template(sql.split("$1"))), ...values);
}
const anyId = () => 1 + Math.floor(Math.random() * 10000);
const anyItem = async () => (await query("SELECT id, name, stock FROM items WHERE id = $1", anyId()))[0];

Bun.serve({
  hostname: "127.0.0.1",
  port: Number(port),
  reusePort: true,
  routes: {
    "/text": () => new Response("Hello"),
    "/row": async () => Response.json(await anyItem()),
    "/name": async () =>
      Response.json((await query("SELECT id, name, stock FROM items WHERE name = $1", `Item <${anyId()}> & café`))[0]),
    "/rows": async () => {
      const items = [];
      for (let i = 0; i < 20; i++) items.push(await anyItem());
      return Response.json(items);
    },
    "/write": async () =>
      Response.json((await query("UPDATE items SET stock = stock + 1 WHERE id = $1 RETURNING id, name, stock", anyId()))[0]),
    "/total": async (request) => {
      const totals = {};
      for (const { customer, price, count } of await request.json()) totals[customer] = (totals[customer] ?? 0) + price * count;
      return Response.json(totals);
    },
    "/page": async () => {
      let html = "<table>";
      for (const { id, name } of await query("SELECT id, name FROM items WHERE id <= 50 ORDER BY id"))
        html += `<tr><td>${id}</td><td>${Bun.escapeHTML(name)}</td></tr>`;
      return new Response(html + "</table>\n", { headers: { "content-type": "text/html; charset=utf-8" } });
    },
  },
});
console.log(`http://127.0.0.1:${port}`);
