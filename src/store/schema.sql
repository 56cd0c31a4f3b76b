CREATE TABLE runs (
    id INTEGER PRIMARY KEY,
    command TEXT NOT NULL,
    started TEXT NOT NULL,          -- RFC 3339, by the computer's clock
    status TEXT NOT NULL,           -- running, done, failed, stopped or interrupted
    error TEXT,
    chip TEXT NOT NULL,
    simulated INTEGER NOT NULL,
    scope TEXT NOT NULL,            -- calibrations never leave theirs
    synfab TEXT NOT NULL,
    profile TEXT NOT NULL,
    instruments TEXT NOT NULL,      -- JSON: identities and settings
    start_s REAL NOT NULL,          -- by the bench's clock, as is every time_s
    end_s REAL,
    result TEXT                     -- JSON: what the command printed
);
CREATE INDEX runs_by_scope ON runs (scope);

CREATE TABLE readings (
    id INTEGER PRIMARY KEY,
    run INTEGER NOT NULL REFERENCES runs,
    step TEXT NOT NULL,
    time_s REAL NOT NULL,
    setting TEXT NOT NULL,          -- JSON
    kind TEXT NOT NULL,             -- heaters: x in V, y in mA; meter: y in mW; sweep: x in GHz, y in mW
    x BLOB,                         -- little-endian float64
    y BLOB NOT NULL
);
CREATE INDEX readings_by_run ON readings (run);

CREATE TABLE calibrations (
    id INTEGER PRIMARY KEY,
    run INTEGER NOT NULL REFERENCES runs,
    scope TEXT NOT NULL,
    step TEXT NOT NULL,
    time_s REAL NOT NULL,
    conditions TEXT NOT NULL,       -- JSON: what of the profile and the instruments it rests on
    made_from TEXT NOT NULL,        -- JSON: ids of calibrations
    result TEXT NOT NULL            -- JSON
);
CREATE INDEX calibrations_by_step ON calibrations (step, scope);

CREATE TABLE kept (
    scope TEXT NOT NULL,
    name TEXT NOT NULL,
    value TEXT NOT NULL,            -- JSON
    PRIMARY KEY (scope, name)
);
