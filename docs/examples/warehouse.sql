-- A made-up retailer's database, for docs/connect.md. It runs on SQLite and on PostgreSQL.
create table sites (code text, zip text, units_a_day integer);
insert into sites values ('Cincinnati', '45202', 200), ('Atlanta', '30303', 200);

create table items (sku text, weight_kg real);
insert into items values ('lamp', 2), ('rug', 6);

create table stock (sku text, site text, units integer);
insert into stock values ('lamp', 'Cincinnati', 1), ('lamp', 'Atlanta', 1), ('rug', 'Cincinnati', 5);
