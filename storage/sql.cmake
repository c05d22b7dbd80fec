# What the two share is in the headers of src/sql, so that neither needs a third library.
headroom_optional_module(sqlite
  SOURCES src/sqlite/connection.cpp src/sqlite/schema.cpp src/sqlite/source.cpp
  HEADERS sqlite_source.hpp
  PACKAGE SQLite3 OLDEST 3.35 LIBRARY SQLite::SQLite3 LINK_NAME sqlite3 DEBIAN libsqlite3-dev)

headroom_optional_module(postgresql
  SOURCES src/postgresql/connection.cpp src/postgresql/doubts.cpp src/postgresql/schema.cpp src/postgresql/source.cpp
  HEADERS postgresql_source.hpp
  PACKAGE PostgreSQL OLDEST 12 LIBRARY PostgreSQL::PostgreSQL LINK_NAME pq DEBIAN libpq-dev)
