-- Times are milliseconds since 1970. Owners are account names, or 'local' on a server without accounts.

CREATE TABLE users (
    name TEXT PRIMARY KEY COLLATE NOCASE,
    admin INTEGER NOT NULL,
    created_at INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

-- Only hashes are kept. A bearer token never expires; a browser's session does.
CREATE TABLE tokens (
    hash BLOB PRIMARY KEY,
    user TEXT NOT NULL COLLATE NOCASE REFERENCES users,
    expires_at INTEGER
) STRICT, WITHOUT ROWID;
CREATE INDEX tokens_by_user ON tokens (user);

-- What each owner stores. Triggers keep it in step.
CREATE TABLE usage (
    owner TEXT PRIMARY KEY,
    bytes INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

-- A series grows as a draft, and is then kept or discarded. Discarded ones are removed a slice at a time.
CREATE TABLE series (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    owner TEXT NOT NULL,
    state TEXT NOT NULL DEFAULT 'draft' CHECK (state IN ('draft', 'kept', 'discarded')),
    rows INTEGER NOT NULL DEFAULT 0,
    bytes INTEGER NOT NULL DEFAULT 0,
    columns BLOB NOT NULL -- the name and the unit of each, all ended by zero bytes
) STRICT;
CREATE INDEX series_unsettled ON series (state) WHERE state != 'kept';

CREATE TRIGGER series_usage AFTER UPDATE OF bytes ON series BEGIN
    INSERT INTO usage VALUES (new.owner, new.bytes - old.bytes)
    ON CONFLICT DO UPDATE SET bytes = bytes + excluded.bytes;
END;

-- A chunk is a stretch of rows, and a block some neighbouring columns of a chunk (storage/series/block.h).
CREATE TABLE chunks (
    series INTEGER NOT NULL,
    first_row INTEGER NOT NULL,
    rows INTEGER NOT NULL,
    PRIMARY KEY (series, first_row)
) STRICT, WITHOUT ROWID;

CREATE TABLE blocks (
    series INTEGER NOT NULL,
    first_row INTEGER NOT NULL,
    first_column INTEGER NOT NULL,
    head BLOB NOT NULL,
    samples BLOB NOT NULL
) STRICT;
CREATE UNIQUE INDEX blocks_in_order ON blocks (series, first_row, first_column);

-- What lists show. The large texts are in tables of their own, so that a search reads little.
CREATE TABLE experiments (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    owner TEXT NOT NULL,
    private INTEGER NOT NULL,
    status TEXT NOT NULL CHECK (status IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')),
    name TEXT NOT NULL,
    tags TEXT NOT NULL, -- JSON
    plant TEXT,
    controller TEXT,
    study TEXT NOT NULL,
    engine_version TEXT NOT NULL,
    shards INTEGER NOT NULL,
    progress REAL NOT NULL DEFAULT 0,
    created_at INTEGER NOT NULL,
    started_at INTEGER,
    finished_at INTEGER,
    series INTEGER,
    warning_count INTEGER NOT NULL DEFAULT 0,
    bytes INTEGER NOT NULL DEFAULT 0,
    idempotency_key TEXT,
    fingerprint BLOB,
    error TEXT -- JSON
) STRICT;
CREATE UNIQUE INDEX experiments_by_key ON experiments (owner, idempotency_key) WHERE idempotency_key IS NOT NULL;

CREATE TRIGGER experiment_usage AFTER UPDATE OF bytes ON experiments BEGIN
    INSERT INTO usage VALUES (new.owner, new.bytes - old.bytes)
    ON CONFLICT DO UPDATE SET bytes = bytes + excluded.bytes;
END;

CREATE TRIGGER experiment_series AFTER UPDATE OF series ON experiments WHEN old.series IS NOT new.series BEGIN
    UPDATE series SET state = 'discarded', bytes = 0 WHERE id = old.series;
END;

CREATE TRIGGER experiment_deleted AFTER DELETE ON experiments BEGIN
    UPDATE usage SET bytes = bytes - old.bytes WHERE owner = old.owner;
    UPDATE series SET state = 'discarded', bytes = 0 WHERE id = old.series;
END;

-- How many unfinished experiments each owner has.
CREATE TABLE backlogs (
    owner TEXT PRIMARY KEY,
    runs INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TRIGGER backlog_joined AFTER INSERT ON experiments BEGIN
    INSERT INTO backlogs VALUES (new.owner, 1) ON CONFLICT DO UPDATE SET runs = runs + 1;
END;

CREATE TRIGGER backlog_finished AFTER UPDATE OF finished_at ON experiments WHEN old.finished_at IS NULL BEGIN
    UPDATE backlogs SET runs = runs - 1 WHERE owner = old.owner;
END;

CREATE TRIGGER backlog_deleted AFTER DELETE ON experiments WHEN old.finished_at IS NULL BEGIN
    UPDATE backlogs SET runs = runs - 1 WHERE owner = old.owner;
END;

CREATE TABLE definitions (
    experiment INTEGER PRIMARY KEY REFERENCES experiments ON DELETE CASCADE,
    datasets TEXT, -- JSON: {id: [column names]}
    resolved TEXT NOT NULL,
    submitted TEXT NOT NULL
) STRICT;

CREATE TABLE outcomes (
    experiment INTEGER PRIMARY KEY REFERENCES experiments ON DELETE CASCADE,
    warnings TEXT,
    result TEXT
) STRICT;

-- The finished shards of a study, until it ends.
CREATE TABLE parts (
    experiment INTEGER NOT NULL REFERENCES experiments ON DELETE CASCADE,
    shard INTEGER NOT NULL,
    part BLOB NOT NULL,
    PRIMARY KEY (experiment, shard)
) STRICT;

CREATE TABLE datasets (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    owner TEXT NOT NULL,
    private INTEGER NOT NULL,
    name TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    series INTEGER NOT NULL,
    description TEXT NOT NULL -- JSON: rows, columns, units, time, notes
) STRICT;

CREATE TRIGGER dataset_deleted AFTER DELETE ON datasets BEGIN
    UPDATE series SET state = 'discarded', bytes = 0 WHERE id = old.series;
END;

CREATE TABLE dataset_uses (
    experiment INTEGER NOT NULL REFERENCES experiments ON DELETE CASCADE,
    dataset TEXT NOT NULL REFERENCES datasets (id),
    PRIMARY KEY (experiment, dataset)
) STRICT, WITHOUT ROWID;
CREATE INDEX dataset_uses_by_dataset ON dataset_uses (dataset);

CREATE TABLE plants (
    name TEXT PRIMARY KEY,
    owner TEXT NOT NULL,
    private INTEGER NOT NULL,
    version INTEGER NOT NULL,
    saved_at INTEGER NOT NULL,
    model TEXT NOT NULL
) STRICT;

CREATE TRIGGER plant_saved AFTER INSERT ON plants BEGIN
    INSERT INTO usage VALUES (new.owner, length(new.model))
    ON CONFLICT DO UPDATE SET bytes = bytes + excluded.bytes;
END;

CREATE TRIGGER plant_replaced AFTER UPDATE OF model ON plants BEGIN
    UPDATE usage SET bytes = bytes + length(new.model) - length(old.model) WHERE owner = old.owner;
END;

CREATE TRIGGER plant_deleted AFTER DELETE ON plants BEGIN
    UPDATE usage SET bytes = bytes - length(old.model) WHERE owner = old.owner;
END;
