// An array of 1,000 like records, the same as in records.fl. Keys are in the order that Flint writes.
module.exports = Array.from({ length: 1000 }, (_, id) => ({
  active: id % 3 !== 0,
  balance: (id * 730 + 99) / 100,
  created_at: id * 86413 + 1700000000,
  email: `user${id}@mail.example.com`,
  id,
  name: `user${id}`,
  notes: `Prefers delivery in the morning, and asks that parcels be left with the neighbour at number ${id}`,
  scores: [id % 7, id % 100, id * 3],
}));
