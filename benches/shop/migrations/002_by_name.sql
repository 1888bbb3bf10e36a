CREATE INDEX by_name ON items (name);
