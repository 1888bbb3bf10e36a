// A file from memory, as a static route, which runs no JavaScript. Usage: bun peer.js PORT FILE
const [port, path] = process.argv.slice(2);
const file = Bun.file(path);
const response = new Response(await file.bytes(), { headers: { "content-type": file.type } });
Bun.serve({ hostname: "127.0.0.1", port: Number(port), reusePort: true, routes: { "/file.txt": response } });
console.log(`http://127.0.0.1:${port}`);
