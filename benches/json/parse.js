const text = JSON.stringify(require("./records.js"));
let count = 0;
let records;
for (let round = 0; round < 400; round++) {
  records = JSON.parse(text);
  count += records.length;
}
console.log(`${count} ${JSON.stringify(records[999])}`);
