create table orders (id serial primary key, item text not null);
insert into orders (item) values ('anvil'), ('rope');
