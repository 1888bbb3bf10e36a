const records = require("./records.js");
let text;
for (let round = 0; round < 400; round++) {
  text = JSON.stringify(records);
}
console.log(`${text.length}`);
