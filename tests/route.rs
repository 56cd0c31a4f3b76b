//! `synfab route`, as a user runs it.

mod common;

use std::collections::BTreeSet;

use common::{Folder, data};
use serde_json::{Value, json};

fn read(name: &str) -> Value {
    let text = std::fs::read_to_string(data(&format!("route/{name}.json"))).unwrap();
    serde_json::from_str(&text).unwrap()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// Each as `[input, output, channel]`.
fn requests(rows: &[[usize; 3]]) -> Value {
    let named = |row: &[usize; 3]| json!({"input": row[0], "output": row[1], "channel": row[2]});
    rows.iter().map(named).collect()
}

fn fabric(ports: usize, channels: usize, switches: &str, rows: &[[usize; 3]]) -> Value {
    json!({"ports": ports, "channels": channels, "switches": switches, "requests": requests(rows)})
}

/// A folder that holds `case` as `case.json`.
fn with_case(case: &Value) -> Folder {
    let folder = Folder::new();
    folder.write("case.json", format!("{case:#}"));
    folder
}

fn route(case: &Value, options: &[&str]) -> Value {
    with_case(case).json(&[&["route", "case.json"], options].concat())
}

#[track_caller]
fn assert_known_answer(name: &str, plan: &Value) {
    let answer = &read("answers")[name];
    for key in ["established", "optimal", "upper_bound"] {
        assert_eq!(plan[key], answer[key], "{name}: {key}");
    }
    let gap = number(&plan["delivered_power"]) - number(&answer["delivered_power"]);
    assert!(gap.abs() < 2e-6, "{name}: {gap}");
}

#[test]
fn both_solvers_give_the_known_answer_of_every_eight_port_case() {
    let answers = read("answers");
    let names = answers.as_object().unwrap().keys();
    let names: Vec<_> = names.filter(|name| !name.starts_with("large")).collect();
    assert_eq!(names.len(), 30);
    for name in names {
        let case = read(name);
        for solver in ["auto", "highs"] {
            let plan = route(&case, &["--solver", solver]);
            assert_known_answer(name, &plan);
            let (asked, blocked) = (list(&case["requests"]).len(), list(&plan["blocked"]).len());
            assert_eq!(list(&plan["connections"]).len() + blocked, asked);
            assert_eq!(plan["blocking"], blocked as f64 / asked as f64);
        }
    }
}

#[test]
fn sixteen_ports_are_proven_optimal_with_the_same_plan_each_time() {
    let plan = route(&read("large-16-1"), &[]);
    assert_known_answer("large-16-1", &plan);
    assert_eq!(plan, route(&read("large-16-1"), &[]));
}

#[test]
fn a_search_that_is_cut_short_says_so_and_bounds_the_optimum() {
    let folder = with_case(&read("large-32-1"));
    let args = ["route", "case.json", "--time-limit-s", "0.001"];
    let plan = folder.json(&args);
    assert_eq!(plan["optimal"], false);
    assert!(number(&plan["established"]) > 0.0);
    assert!(number(&plan["upper_bound"]) >= number(&read("answers")["large-32-1"]["established"]));
    assert!(folder.run(&args).stdout.contains("not proven optimal"));
    let ended = folder.run(&[
        "route",
        "case.json",
        "--solver",
        "highs",
        "--time-limit-s",
        "1.5",
    ]);
    assert!(
        ended.stdout.contains("not proven optimal") && ended.stderr.is_empty(),
        "{ended:?}"
    );
}

#[test]
fn reported_crosstalk_follows_from_the_matrix_and_keeps_the_limit() {
    let mut case = read("crosstalk-4");
    let ratios = |plan: &Value| -> Vec<f64> {
        let connections = list(&plan["connections"]).iter();
        connections
            .filter_map(|c| c["signal_to_crosstalk_db"].as_f64())
            .collect()
    };
    assert!(ratios(&route(&case, &[])).iter().all(|&db| db >= 10.0));
    case["min_signal_to_crosstalk_db"] = Value::Null;
    assert!(ratios(&route(&case, &[])).iter().any(|&db| db < 10.0));
    let limited = route(&case, &["--min-signal-to-crosstalk-db", "10"]);
    assert_known_answer("crosstalk-4", &limited);

    let mut case = fabric(2, 2, "broadband", &[[1, 1, 1], [1, 1, 2]]);
    case["converters"] = json!([{"after_stage": 1, "transfer": [[0.8, 0.008], [0.05, 0.5]]}]);
    let both = ratios(&route(&case, &["--min-signal-to-crosstalk-db", "10"]));
    assert!((both[0] - 20.0).abs() < 1e-9 && (both[1] - 10.0).abs() < 1e-9);
    let plan = route(&case, &["--min-signal-to-crosstalk-db", "10.001"]);
    assert_eq!(plan["connections"][0]["request"], 1);
    assert_eq!(plan["blocked"][0]["cause"], "crosstalk");
    assert_eq!(plan["blocked"][0]["conflicts_with"], json!([1]));
}

#[test]
fn a_matrix_file_takes_the_place_of_the_ring_plane() {
    for name in ["paper-drive-2", "broadband-measured-3"] {
        let mut case = read(name);
        let plane = case["converters"].take();
        let matrix = match list(&plane) {
            [shared] => json!({"transfer": shared["transfer"]}),
            _ => json!({"rings": plane}),
        };
        for stand_in in [json!([]), json!([{"after_stage": 2, "tones": [1, 2, 3]}])] {
            case["converters"] = stand_in;
            let folder = with_case(&case);
            folder.write("matrix.json", matrix.to_string());
            let plan = folder.json(&["route", "case.json", "--matrix", "matrix.json"]);
            assert_known_answer(name, &plan);
        }
    }
}

#[test]
fn a_matrix_is_read_as_output_by_input_and_must_fit_the_case() {
    let mut case = fabric(2, 2, "broadband", &[[1, 1, 1]]);
    let args = ["route", "case.json", "--matrix", "m.yaml"];
    let folder = with_case(&case);
    folder.write("m.yaml", "transfer: [[0.1, 0.0], [0.5, 0.1]]");
    let plan = folder.json(&args);
    assert_eq!(plan["connections"][0]["output_channel"], 2);
    assert_eq!(plan["delivered_power"], 0.5);
    let ring = |w| format!("rings: [{{waveguide: {w}, transfer: [[0.9, 0], [0, 0.9]]}}]");
    for (text, words) in [
        ("transfer: [[1]]".into(), "1 channels, but the case has 2"),
        ("transfer: [[-3, -9], [-9, -3]]".into(), "dB"),
        (ring(3), "no waveguide 3"),
        (ring(1), "a ring for waveguide 2"),
    ] {
        folder.write("m.yaml", text);
        folder.fails(&args, 2, &["m.yaml", words]);
    }
    case["converters"] = json!([{"after_stage": 1, "tones": []}]);
    folder.write("case.json", case.to_string());
    assert_eq!(folder.json(&args)["delivered_power"], 0.9);
}

#[test]
fn a_yaml_case_and_a_requests_file_give_a_readable_plan() {
    let folder = Folder::new();
    folder.write(
        "case.yaml",
        "# one ideal plane\nports: 4\nchannels: 2\nswitches: per-channel\nrequests: []\n\
         converters:\n  - {after_stage: 1, tones: [1]}\n",
    );
    let empty = folder.json(&["route", "case.yaml"]);
    assert_eq!(
        (&empty["optimal"], &empty["blocking"]),
        (&json!(true), &json!(0.0))
    );
    folder.write("r.csv", "input,output,channel\n1,4,1\n2,4,1\n3,4,1\n");
    let text = folder
        .run(&["route", "case.yaml", "--requests", "r.csv"])
        .stdout;
    for words in [
        "2 of 3 requests (proven optimal)",
        "1 to 2 after stage 1",
        "in conflict with input",
    ] {
        assert!(text.contains(words), "{text}");
    }
}

#[test]
fn whole_numbers_may_be_written_with_a_point() {
    let case = json!({"ports": 2.0, "channels": 2.0, "switches": "broadband", "max_conversions": 1.0,
        "converters": [{"after_stage": 1.0, "tones": [1.0]}],
        "requests": [{"input": 2.0, "output": 1.0, "channel": 1.0}],
        "unavailable": [{"stage": 1.0, "waveguide": 1.0, "channels": [1.0]}]});
    let connection = &route(&case, &[])["connections"][0];
    assert_eq!(
        (&connection["input"], &connection["output_channel"]),
        (&json!(2), &json!(2))
    );
}

#[test]
fn each_blocked_request_gets_its_own_reason() {
    let both = [[1, 1, 1], [1, 1, 2]];
    let ring = |transfer: Value| json!([{"after_stage": 1, "transfer": transfer}]);
    for (changes, cause, words) in [
        (
            json!({"converters": ring(json!([[0.9, 0.01], [0.01, 0.1]]))}),
            "too-weak",
            "too weak: at best -10.00 dB",
        ),
        (
            json!({"unavailable": [{"stage": 1, "waveguide": 1, "channels": [2]}]}),
            "unavailable",
            "channel unavailable",
        ),
        (
            json!({"converters": ring(json!([[0.9, 0.0], [0.0, 0.8]])),
                "requests": requests(&[[1, 1, 1], [1, 2, 2]])}),
            "conflict",
            "in conflict with input 1 channel 1",
        ),
        (
            json!({"converters": ring(json!([[0.0, 0.8], [0.9, 0.0]])), "max_conversions": 1}),
            "conversion-limit",
            "conversion limit with input 1 channel 1",
        ),
        (
            json!({"fixed_switches": [{"stage": 1, "switch": 1, "state": "bar"}],
                "requests": requests(&[[1, 1, 1], [1, 2, 2]])}),
            "fixed-switch",
            "fixed switches",
        ),
    ] {
        let plan = route(&changed(fabric(2, 2, "broadband", &both), &changes), &[]);
        let [blocked] = list(&plan["blocked"]) else {
            panic!("{cause}: {plan}");
        };
        assert_eq!(
            (&blocked["request"], &blocked["cause"]),
            (&json!(2), &json!(cause))
        );
        assert!(
            blocked["reason"].as_str().unwrap().contains(words),
            "{blocked}"
        );
    }
}

fn changed(mut case: Value, changes: &Value) -> Value {
    for (key, value) in changes.as_object().unwrap() {
        case[key] = value.clone();
    }
    case
}

/// How each connection runs, whatever its request's number.
fn lightpaths(plan: &Value) -> BTreeSet<String> {
    let keys = ["input", "channel", "output", "output_channel", "states"];
    let each = |connection: &Value| keys.map(|key| connection[key].to_string()).join(" ");
    list(&plan["connections"]).iter().map(each).collect()
}

fn change(case: &Value, old: &Value, options: &[&str]) -> Value {
    let folder = with_case(case);
    folder.write("old.json", old.to_string());
    folder.json(&[&["route", "case.json", "--keep", "old.json"], options].concat())
}

#[test]
fn adding_and_removing_requests_leaves_the_other_connections_alone() {
    let whole = read("paper-drive-1");
    let part = |range: std::ops::Range<usize>| {
        changed(
            whole.clone(),
            &json!({"requests": list(&whole["requests"])[range]}),
        )
    };
    let old = route(&part(0..16), &[]);
    let grown = change(&whole, &old, &[]);
    assert!(lightpaths(&grown).is_superset(&lightpaths(&old)));
    assert!(number(&grown["established"]) > number(&old["established"]));
    assert_eq!(grown["moved"], Value::Null);

    let shrunk = change(&part(8..32), &grown, &[]);
    let staying = list(&grown["connections"]).iter();
    let staying: Vec<_> = staying.filter(|c| number(&c["request"]) > 8.0).collect();
    assert!(staying.len() < list(&grown["connections"]).len());
    assert!(lightpaths(&shrunk).is_superset(&lightpaths(&json!({"connections": staying}))));
}

/// A plan as another program would write it, with every connection on a through path.
fn through_plan(states: &[[&str; 3]]) -> Value {
    let each = states.iter().zip(1..).map(|(states, request)| {
        json!({"request": request, "output_channel": 1, "converted_after_stage": null, "states": states})
    });
    json!({"connections": each.collect::<Vec<_>>()})
}

#[test]
fn a_request_that_fits_only_by_moving_says_so_and_moves_one_on_request() {
    // Input 1 holds the upper middle switch and input 3 the lower; input 2 to output 3 meets both.
    let case = fabric(4, 1, "broadband", &[[1, 1, 1], [3, 4, 1], [2, 3, 1]]);
    let old = through_plan(&[["bar", "bar", "bar"], ["cross", "bar", "bar"]]);
    let held = change(&case, &old, &[]);
    assert_eq!(held["established"], 2);
    let blocked = &held["blocked"][0];
    assert!(
        blocked["reason"]
            .as_str()
            .unwrap()
            .contains("fits only by moving input")
    );
    assert_eq!(list(&blocked["fits_by_moving"]).len(), 1);
    for solver in ["auto", "highs"] {
        let moved = change(&case, &old, &["--allow-moves", "--solver", solver]);
        assert_eq!(moved["established"], 3);
        assert_eq!(list(&moved["moved"]).len(), 1);
        assert_eq!(
            lightpaths(&moved).intersection(&lightpaths(&held)).count(),
            1
        );
    }
    let taken = fabric(4, 1, "broadband", &[[1, 1, 1], [3, 4, 1], [2, 4, 1]]);
    let reason = &change(&taken, &old, &[])["blocked"][0]["reason"];
    assert!(
        reason
            .as_str()
            .unwrap()
            .ends_with("moving others would not help")
    );
}

#[test]
fn a_connection_that_is_no_longer_legal_is_refused_or_moved() {
    let mut case = fabric(4, 1, "broadband", &[[1, 1, 1]]);
    case["unavailable"] = json!([{"stage": 2, "waveguide": 1, "channels": [1]}]);
    let old = through_plan(&[["bar", "bar", "bar"]]);
    let folder = with_case(&case);
    folder.write("old.json", old.to_string());
    let words = [
        "old.json, line 1",
        "unavailable after stage 2",
        "--allow-moves",
    ];
    folder.fails(&["route", "case.json", "--keep", "old.json"], 2, &words);
    assert_eq!(change(&case, &old, &["--allow-moves"])["moved"], json!([1]));
}

#[test]
fn of_two_kept_connections_that_clash_only_the_one_that_can_move_does() {
    // The two share a ring, which a new limit forbids. Only the first has another way.
    let mut case = fabric(4, 2, "per-channel", &[[1, 1, 1], [1, 1, 2]]);
    case["converters"] = json!([{"after_stage": 1, "transfer": [[0.8, 0.2], [0.2, 0.8]]}]);
    case["unavailable"] = json!([{"stage": 1, "waveguide": 2, "channels": [2]}]);
    case["min_signal_to_crosstalk_db"] = json!(10);
    let mut old = through_plan(&[["bar"; 3]; 2]);
    old["connections"][1]["output_channel"] = json!(2);
    let plan = change(&case, &old, &["--allow-moves"]);
    assert_eq!(
        (&plan["established"], &plan["moved"]),
        (&json!(2), &json!([1]))
    );
}

#[test]
fn a_bad_case_is_refused_with_its_line_and_cause() {
    let good = "ports: 4\nchannels: 2\nswitches: broadband\nrequests:\n  - {input: 1, output: 2, channel: 1}\n";
    let swap = |old, new| good.replace(old, new);
    let plus = |line| format!("{good}{line}\n");
    let ring = |rest| plus(format!("converters: [{{after_stage: {rest}}}]"));
    let folder = Folder::new();
    for (text, line, words) in [
        (String::new(), 1, "empty"),
        (swap("ports: 4", "ports: 6"), 1, "not 6"),
        (swap("ports: 4", "ports: 1048576"), 1, "1 to 128"),
        (swap("channels: 2", "channels: 0"), 2, "1 to 64"),
        (swap("broadband", "wideband"), 3, "wideband"),
        (swap("input: 1", "input: 0"), 5, "starts at 1"),
        (swap("output: 2", "output: 5"), 5, "no output 5"),
        (swap("channel: 1", "channel: 1.5"), 5, "not a whole number"),
        (
            plus("  - {input: 1, output: 3, channel: 1}".into()),
            6,
            "both use channel 1 of input 1",
        ),
        (plus("treshold_db: -3".into()), 6, "treshold_db"),
        (plus("threshold_db: .nan".into()), 6, ""),
        (plus("ports: 8".into()), 6, "ports"),
        (plus("version: 2".into()), 6, "version 2"),
        (
            plus("unavailable: [{stage: 4, waveguide: 1, channels: [1]}]".into()),
            6,
            "no stage 4",
        ),
        (ring("1"), 6, "either `transfer` or `tones`"),
        (ring("1, waveguide: 5, tones: [1]"), 6, "no waveguide 5"),
        (ring("1, transfer: [[1, 0]]"), 6, "1 rows for 2 channels"),
        (ring("1, transfer: [[1, 0], [-3, 1]]"), 6, "not dB"),
    ] {
        folder.write("case.yaml", text);
        let place = format!("case.yaml, line {line}:");
        folder.fails(&["route", "case.yaml"], 2, &[&place, words]);
    }
    folder.fails(&["route", "absent.yaml"], 2, &["absent.yaml"]);
    folder.write("case.yaml", good);
    for seconds in ["0", "-1", "nan", "inf"] {
        folder.fails(
            &["route", "case.yaml", "--time-limit-s", seconds],
            2,
            &["--time-limit-s"],
        );
    }
    folder.fails(&["route", "case.yaml", "--allow-moves"], 2, &["--keep"]);
}

#[test]
fn a_case_past_the_limits_is_refused() {
    let full = |ports: usize, channels: usize, planes: usize| {
        let lasers = 0..ports * channels;
        let rows: Vec<_> = lasers
            .map(|k| [k % ports + 1, k % 7 + 1, k / ports + 1])
            .collect();
        let mut case = fabric(ports, channels, "per-channel", &rows);
        let plane = |stage| json!({"after_stage": stage, "tones": [1, 2, 3]});
        case["converters"] = (1..=planes).map(plane).collect();
        with_case(&case)
    };
    full(128, 32, 3).fails(&["route", "case.json"], 2, &["the router takes 20000000"]);
    let args = ["route", "case.json", "--solver", "highs"];
    full(64, 16, 1).fails(&args, 2, &["too many lightpaths"]);
}
