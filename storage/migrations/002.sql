-- Tells this lab from others on one host, in the name of its cookie.
CREATE TABLE lab (id BLOB NOT NULL) STRICT;
INSERT INTO lab VALUES (randomblob(16));

-- What lists show of an experiment's checks.
ALTER TABLE experiments ADD COLUMN checks_total INTEGER NOT NULL DEFAULT 0;
ALTER TABLE experiments ADD COLUMN checks_passed INTEGER NOT NULL DEFAULT 0;

-- A live controller's experiment. It is never queued, and a restart ends it.
ALTER TABLE experiments ADD COLUMN live INTEGER NOT NULL DEFAULT 0;

-- For a repeated Idempotency-Key: the privacy that the first request got, and the one that it would have got
-- by stating none. NULL in earlier records.
ALTER TABLE experiments ADD COLUMN first_private INTEGER;
ALTER TABLE experiments ADD COLUMN default_private INTEGER;

-- A sweep's runs are the rows of a series that holds JSON texts. Its stored result has "runs":[] in their place.
CREATE TABLE entries (
    series INTEGER NOT NULL,
    position INTEGER NOT NULL,
    entry TEXT NOT NULL
) STRICT;
CREATE UNIQUE INDEX entries_in_order ON entries (series, position);

ALTER TABLE experiments ADD COLUMN runs INTEGER;

CREATE TRIGGER experiment_runs_deleted AFTER DELETE ON experiments WHEN old.runs IS NOT NULL BEGIN
    UPDATE series SET state = 'discarded', bytes = 0 WHERE id = old.runs;
END;

-- Earlier sweeps move there. SQLite copies the text of their numbers as it is. Their bytes stay counted where they were.
UPDATE experiments SET runs = number + coalesce((SELECT seq FROM sqlite_sequence WHERE name = 'series'), 0)
WHERE study = 'sweep' AND (SELECT json_type(result, '$.runs') FROM outcomes WHERE experiment = number) = 'array';

INSERT INTO entries
SELECT runs, run.key, run.value
FROM experiments JOIN outcomes ON experiment = number, json_each(result, '$.runs') AS run WHERE runs IS NOT NULL;

INSERT INTO series (id, owner, state, rows, columns)
SELECT runs, owner, 'kept', (SELECT count(*) FROM entries WHERE entries.series = runs), x'72756e0000'
FROM experiments WHERE runs IS NOT NULL;

UPDATE outcomes SET result = json_replace(result, '$.runs', json('[]'))
WHERE experiment IN (SELECT number FROM experiments WHERE runs IS NOT NULL);

-- The finished shards of a study count as its owner's storage.
UPDATE experiments SET bytes = bytes + (SELECT sum(length(part)) FROM parts WHERE experiment = number)
WHERE number IN (SELECT experiment FROM parts);

ALTER TABLE experiments ADD COLUMN part_bytes INTEGER NOT NULL DEFAULT 0;
UPDATE experiments SET part_bytes = (SELECT sum(length(part)) FROM parts WHERE experiment = number)
WHERE number IN (SELECT experiment FROM parts);

-- Shards may be gigabytes, so more than 1 MB of them outlast their study, and are removed a slice at a time.
ALTER TABLE parts RENAME TO earlier_parts;
CREATE TABLE parts (
    experiment INTEGER NOT NULL,
    shard INTEGER NOT NULL,
    part BLOB NOT NULL,
    PRIMARY KEY (experiment, shard)
) STRICT;
INSERT INTO parts SELECT experiment, shard, part FROM earlier_parts;
DROP TABLE earlier_parts;

CREATE TABLE discarded_parts (experiment INTEGER PRIMARY KEY) STRICT;

CREATE TRIGGER experiment_parts_dropped AFTER UPDATE OF part_bytes ON experiments
WHEN old.part_bytes AND NOT new.part_bytes BEGIN
    DELETE FROM parts WHERE experiment = old.number AND old.part_bytes <= 1e6;
    INSERT OR IGNORE INTO discarded_parts SELECT old.number WHERE old.part_bytes > 1e6;
END;

CREATE TRIGGER experiment_parts_deleted AFTER DELETE ON experiments WHEN old.part_bytes BEGIN
    DELETE FROM parts WHERE experiment = old.number AND old.part_bytes <= 1e6;
    INSERT OR IGNORE INTO discarded_parts SELECT old.number WHERE old.part_bytes > 1e6;
END;

-- Whatever is run from the definitions of a private experiment is private too.
UPDATE definitions
SET resolved = json_set(resolved, '$.private', json('true')), submitted = json_set(submitted, '$.private', json('true'))
WHERE experiment IN (SELECT number FROM experiments WHERE private);

-- A deleted dataset is seen by nobody, and stays only until the unfinished experiments that read it have ended.
ALTER TABLE datasets ADD COLUMN deleted INTEGER NOT NULL DEFAULT 0;

CREATE TRIGGER dataset_reader_finished AFTER UPDATE OF finished_at ON experiments BEGIN
    DELETE FROM dataset_uses
    WHERE experiment = new.number AND (SELECT deleted FROM datasets WHERE id = dataset);
END;

CREATE TRIGGER dataset_released AFTER DELETE ON dataset_uses BEGIN
    DELETE FROM datasets
    WHERE id = old.dataset AND deleted AND NOT EXISTS (SELECT 1 FROM dataset_uses WHERE dataset = old.dataset);
END;
