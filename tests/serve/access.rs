//! Bad input, strangers and slow clients.

use super::*;

const TOKEN: &str = "0123456789abcdef0123";

#[test]
fn bad_requests_get_json_errors_and_change_nothing() {
    let folder = calibrated();
    let daemon = Daemon::ready(&folder);
    let deep = format!("{{\"kind\":\"run\",\"requests\":{}", "[".repeat(9000));
    let large = format!("{{{}}}", " ".repeat(70_000));
    for (route, body, status, words) in [
        (
            "connections",
            r#"{"input":0,"output":1,"channel":1}"#,
            400,
            "input 0",
        ),
        (
            "connections",
            r#"{"input":1,"output":9,"channel":1}"#,
            400,
            "output 9",
        ),
        (
            "connections",
            r#"{"input":1,"output":1,"channel":-1}"#,
            400,
            "channel -1",
        ),
        (
            "connections",
            r#"{"input":1,"output":1.5,"channel":1}"#,
            400,
            "output",
        ),
        ("connections", r#"{"input":1,"output":1}"#, 400, "channel"),
        (
            "connections",
            r#"{"input":1,"input":2,"output":1,"channel":1}"#,
            400,
            "duplicate",
        ),
        (
            "connections",
            r#"{"input":1,"output":1,"channel":1,"move":true}"#,
            400,
            "move",
        ),
        ("connections", "[1,1,1]", 400, "object"),
        ("connections", &large, 413, "65536"),
        ("connections?wiat=true", "{}", 400, "wiat"),
        ("jobs", r#"{"kind":"melt"}"#, 400, "melt"),
        (
            "jobs",
            r#"{"kind":"calibrate","steps":["all"]}"#,
            400,
            "all",
        ),
        (
            "jobs",
            r#"{"kind":"run","requests":[{"input":1,"output":1,"channel":9}]}"#,
            400,
            "request 1",
        ),
        (
            "jobs",
            r#"{"kind":"measure","settings":{"repeats":0}}"#,
            400,
            "repeats",
        ),
        (
            "jobs",
            r#"{"kind":"measure","settings":{"rings":[1],"j_ghz":[1,1,1,1]}}"#,
            400,
            "`settings.j_ghz`: give 1 to 3",
        ),
        ("jobs", r#"{"kind":"calibrate","all":"yes"}"#, 400, "`all`"),
        ("jobs?wait=perhaps", "{}", 400, "wait: give `true`"),
        ("jobs", &deep, 400, "recursion"),
        ("status", "{}", 405, "method"),
        ("nothing", "{}", 404, "openapi"),
    ] {
        let (got, answer) = daemon.send(&format!("POST /api/v1/{route}"), "", body);
        let reason = answer["reason"].as_str().unwrap_or_default();
        assert!(
            got == status && reason.contains(words),
            "{route}, {words}: {got} {answer}"
        );
    }
    for route in [
        "jobs/x",
        "jobs/99",
        "connections/-1",
        "runs/99",
        "runs/..%2Fx/report",
    ] {
        daemon.ask("GET", route, Value::Null, 404);
    }
    for (bytes, status) in [(31_000, 200), (33_000, 431)] {
        let header = format!("X-Filler: {}\r\n", "x".repeat(bytes));
        assert_eq!(daemon.send("GET /api/v1/status", &header, "").0, status);
    }
    assert_eq!(daemon.get("connections"), json!([]));
    assert_eq!(daemon.get("jobs").as_array().unwrap().len(), 1);
}

#[test]
fn another_sites_page_cannot_drive_the_bench() {
    let folder = calibrated();
    let daemon = Daemon::ready(&folder);
    let (line, body) = ("POST /api/v1/connections", ends(1, 4, 2).to_string());
    for (headers, status) in [
        ("Host: other.example\r\n", 403),
        (
            "Host: localhost.other.example\r\nOrigin: http://localhost.other.example\r\n",
            403,
        ),
        ("Origin: http://other.example\r\n", 403),
        ("Origin: http://127.0.0.1:1\r\n", 403),
        ("Origin: null\r\n", 403),
        ("Sec-Fetch-Site: cross-site\r\n", 403),
        ("Content-Type: text/plain\r\n", 415),
    ] {
        assert_eq!(daemon.send(line, headers, &body).0, status, "{headers}");
    }
    let commands = "CONN:ADD 1,4,2\nCONN:COUN?\n";
    for path in ["/".to_owned(), "/x".repeat(9000)] {
        let request = format!("POST {path} HTTP/1.1\r\nContent-Type: text/plain\r\n\r\n{commands}");
        assert_eq!(exchange(&daemon.scpi, &request), "");
    }
    assert_eq!(daemon.get("connections"), json!([]));
    assert_eq!(exchange(&daemon.scpi, commands), "1\n");
    let own = format!("Origin: {}\r\n", daemon.url);
    assert_eq!(daemon.send(line, &own, &ends(2, 7, 5).to_string()).0, 201);
}

#[test]
fn a_token_guards_both_ports_and_is_needed_beyond_loopback() {
    let folder = calibrated();
    // These end before they bind or open anything.
    for option in [
        "--listen=0.0.0.0:0",
        "--scpi=0.0.0.0:0",
        "--allow-host=bench.example",
    ] {
        folder.fails(&["serve", option], 2, &["token"]);
    }
    folder.write("token", "short");
    folder.fails(&["serve", "--token-file", "token"], 2, &["token", "16"]);
    folder.write("token", format!("\u{feff}{TOKEN}\r\n"));
    let options = [
        "--sim",
        "--token-file",
        "token",
        "--allow-host",
        "bench.example",
        "--log-json",
        "-vv",
    ];
    let daemon = Daemon::start(&folder, &options);
    for path in [
        "/",
        "/metrics",
        "/api/v1/status",
        "/api/v1/events",
        "/page/live",
    ] {
        assert_eq!(daemon.send(&format!("GET {path}"), "", "").0, 401);
    }
    let proxied = "Host: bench.example\r\nOrigin: https://bench.example\r\n";
    for (offered, status) in [
        (format!("Bearer {TOKEN}"), 200),
        (format!("Bearer {}", &TOKEN[1..]), 401),
        // me:TOKEN
        ("Basic bWU6MDEyMzQ1Njc4OWFiY2RlZjAxMjM=".to_owned(), 200),
        ("Basic bWU6".to_owned(), 401),
    ] {
        let headers = format!("{proxied}Authorization: {offered}\r\n");
        assert_eq!(
            daemon.send("GET /api/v1/status", &headers, "").0,
            status,
            "{offered}"
        );
    }
    let said = format!(
        "SYST:STOP\nSYST:TOK 'x'\nCONN:COUN?\nSYST:ERR:COUN?\nSYST:TOK '{TOKEN}'\nCONN:COUN?\n"
    );
    assert_eq!(exchange(&daemon.scpi, &said), "3\n0\n");
    folder.fails(&["off", "--daemon", &daemon.url], 2, &["--token-file"]);
    folder.json(&["off", "--daemon", &daemon.url, "--token-file", "token"]);
    assert_eq!(daemon.terminate(), Some(0));
    let log = folder.read("log");
    assert!(log.contains("refused a client") && !log.contains(TOKEN));
    assert!(
        log.lines()
            .all(|line| serde_json::from_str::<Value>(line).is_ok())
    );
}

#[test]
fn stalled_clients_hold_up_no_one_and_a_listener_hears_each_change() {
    let folder = calibrated();
    let daemon = Daemon::ready(&folder);
    let stall = |address: &str, text: &str| {
        let mut stream = Daemon::socket(address);
        stream.write_all(text.as_bytes()).unwrap();
        stream
    };
    let listen = || {
        stall(
            &daemon.url,
            "GET /api/v1/events HTTP/1.1\r\nHost: localhost\r\n\r\n",
        )
    };
    let _half_requests: Vec<_> = (0..300).map(|_| stall(&daemon.url, "GET /api")).collect();
    let (_deaf, _half_line) = (listen(), stall(&daemon.scpi, "CONN:ADD 1,"));
    let lines = BufReader::new(listen()).lines().map(Result::unwrap);
    let mut data =
        lines.filter_map(|line| serde_json::from_str::<Value>(line.strip_prefix("data: ")?).ok());
    assert_eq!(data.next().unwrap()["ready"], true);

    assert_eq!(exchange(&daemon.scpi, "CONN:ADD 1,4,2;*OPC?\n"), "1\n");
    daemon.ask("DELETE", "connections/1", Value::Null, 204);
    let mut states: Vec<_> = (data.filter(|event| event["id"] == 1))
        .map_while(|event| Some(event["state"].as_str()?.to_owned()))
        .collect();
    states.dedup();
    assert_eq!(states, ["tuning", "connected"]);

    let _crowd: Vec<_> = (0..64).map(|_| Daemon::socket(&daemon.scpi)).collect();
    assert_eq!(exchange(&daemon.scpi, "*IDN?\n"), "");
    daemon.ask("POST", "stop", Value::Null, 200);
}
