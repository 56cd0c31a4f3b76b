use super::*;

fn edited(name: &str, from: &str, to: &str) -> (String, Outcome<Profile>) {
    let text = built_in(name).unwrap();
    assert!(text.contains(from), "{from}");
    let text = text.replacen(from, to, 1);
    let parsed = Profile::parse(Path::new("bench.yaml"), &text);
    (text, parsed)
}

#[test]
fn built_in_profiles_survive_being_written() {
    for (name, _) in BUILT_IN {
        let (profile, _) = Profile::load(Path::new(name)).unwrap();
        let written = profile.to_yaml().unwrap();
        assert_eq!(Profile::parse(Path::new(name), &written), Ok(profile));
    }
}

#[test]
fn what_is_commented_out_works_when_put_in() {
    for (name, text) in BUILT_IN {
        let is_setting = |rest: &str| {
            let key = rest.trim_start().split_once(':').map_or("", |(key, _)| key);
            !key.is_empty()
                && key
                    .chars()
                    .all(|c| matches!(c, 'a'..='z' | '0'..='9' | '_' | '-'))
        };
        let lines = text.lines().map(|line| match line.split_once("# ") {
            Some((indent, rest)) if indent.trim().is_empty() && is_setting(rest) => {
                format!("{indent}{rest}\n")
            }
            _ => format!("{line}\n"),
        });
        let profile = Profile::parse(Path::new(name), &lines.collect::<String>()).unwrap();
        let channels = if *name == "cw-ring" {
            &[1][..]
        } else {
            &[1, 4]
        };
        assert_eq!(profile.setup().awg_channels, channels);
        assert!(profile.drive.is_some() && profile.instruments.has(Role::Heaters));
    }
}

#[test]
fn the_default_profile_states_the_defaults() {
    let (profile, _) = Profile::load(Path::new("default")).unwrap();
    assert_eq!(profile.timing, Timing::default());
    assert_eq!(profile.routing, Routing::default());
    assert_eq!(profile.calibration, Calibration::default());
}

#[test]
fn a_mistake_is_named_with_its_line() {
    for (from, to, words) in [
        ("version: 1", "version: 2", "version 1, not 2"),
        ("chip: chip-1", "chip: ../x", "letters"),
        ("heater_mw: 90", "heater_mW: 90", "heater_mW"),
        ("heater_mw: 90", "heater_mw: -90", "-90 is not from"),
        ("heater_mw: 90", "heater_mw: .nan", ""),
        ("heater_mw: 90", "heater_mw: 90 mW", ""),
        ("heater_step_mw: 30", "heater_step_mw: 0", "is not from"),
        (
            "laser_power_dbm: 6",
            "laser_power_dbm: 11",
            "limits.laser_dbm",
        ),
        ("test_tone_v: 0.04", "test_tone_v: 0.5", "limits.rf_peak_v"),
        ("model: m8195a", "model: tsl570", "m8195a, m8196a, awg70001"),
        ("model: q8iv", "model: xpow", "needs a `dialect`"),
        ("model: n7734a  ", "model: manual  ", "no other key"),
        ("awg.invalid:5025", "awg.lab", "not host:port"),
        (
            "meter.invalid:5025",
            "TCPIP::AWG.invalid::5025::SOCKET",
            "`awg` has this",
        ),
        ("# user: lab", "user: 'a\";*RST'", "letters"),
        ("# user: lab", "slot: 1", "takes no `slot`"),
        ("[21, 22,", "[20, 22,", "20 is wired twice"),
        ("[21, 22,", "[0, 22,", "count from 1"),
        ("[21, 22,", "[22,", "need 8 entries"),
        ("# unheated_mzis: [7]", "unheated_mzis: [0]", "from 1 to 20"),
        ("# unheated_mzis: [7]", "unheated_mzis: [21]", "21 is not"),
        ("# unheated_mzis: [7]", "unheated_mzis: [7, 7]", "twice"),
        ("rings: [1, 2,", "rings: [9, 2,", "9 is not from 1 to 8"),
        ("# ports: 8", "ports: 6", "2, 4, 8 or 16 ports, not 6"),
        ("# ports: 8", "ports: 4000000000000", "16 ports, not"),
        (
            "# rings: ",
            "rings: {after_stage: 6}",
            "6 is not from 1 to 5",
        ),
        ("# rings: ", "rings: {waveguides: [0]}", "0 is not from 1"),
        ("# rings: ", "rings: {waveguides: [3, 2]}", "rising order"),
        ("# rings: ", "rings: {without_rf: [2, 2]}", "listed twice"),
        (
            "# rings: ",
            "rings: {waveguides: [1], without_heater: [2]}",
            "waveguide 2 has no ring",
        ),
        (
            "# heater_limits:",
            "heater_limits: {mzi-21: {}}",
            "no heater called",
        ),
        (
            "# heater_limits:",
            "heater_limits: {rings: {heater_mw: 0}}",
            "0 is not from",
        ),
        (
            "# heater_limits:",
            "heater_limits: {ring-2: {heater_mw: 1, heater_least_ohm: 1}}",
            "under 0.1 V",
        ),
        (
            "# probe: {awg_channel: 4",
            "probe: {awg_channel: 1",
            "wired twice",
        ),
    ] {
        let (text, parsed) = edited("default", from, to);
        let line = text[..text.find(to).unwrap()].matches('\n').count() + 1;
        let Err(Failure::BadInput(message)) = parsed else {
            panic!("`{to}` was accepted");
        };
        assert!(message.contains(words), "{to}: {message}");
        assert!(message.contains(&format!("line {line}")), "{to}: {message}");
    }
}

#[test]
fn a_limit_cannot_be_left_out_or_given_twice() {
    for to in ["", "rf_peak_v:", "rf_peak_v: 0.45\n  rf_peak_v: 0.5"] {
        assert!(edited("default", "rf_peak_v: 0.45", to).1.is_err(), "{to}");
    }
}

#[test]
fn a_mistake_in_a_list_of_boxes_or_in_an_option_is_named_with_its_line() {
    for (name, from, to, words) in [
        (
            "fabric-16",
            "numbered_from: 9",
            "numbered_from: 99",
            "uses none",
        ),
        (
            "fabric-16",
            "behind_port: 13",
            "behind_port: 12",
            "wired twice",
        ),
        ("fabric-16", "  osa: {", "  spectrum: {", "spectrum"),
        ("default", "# user: lab", "sensitivity: best", "high3"),
        ("default", "# user: lab", "timeout: 5", "timeout_s"),
        ("default", "# user: lab", "timeout_s: soon", ""),
    ] {
        let (text, parsed) = edited(name, from, to);
        let line = text[..text.find(to).unwrap()].matches('\n').count() + 1;
        let message = parsed.unwrap_err().to_string();
        assert!(message.contains(words), "{to}: {message}");
        assert!(message.contains(&format!("line {line}")), "{to}: {message}");
    }
}

#[test]
fn a_name_or_a_serial_number_may_be_all_digits() {
    let to = "user: 1234\n    serial_number: 00570";
    let profile = edited("default", "# user: lab", to).1.unwrap();
    let osa = profile.instruments.get(Role::Osa).unwrap();
    assert_eq!(osa.serial_number.as_deref(), Some("00570"));
}

#[test]
fn the_built_in_profiles_are_the_simulators_designs() {
    use synfab_sim::Design;
    for (name, design) in [
        ("single-ring", Design::single_ring(false)),
        ("fabric-2", Design::fabric(2)),
        ("fabric-4", Design::fabric(4)),
        ("fabric-16", Design::fabric(16)),
        ("default", Design::fabric(8)),
    ] {
        let setup = Profile::load(Path::new(name)).unwrap().0.setup();
        assert_eq!(setup.chip, design.setup.chip, "{name}");
        assert_eq!(setup.wiring, design.setup.wiring, "{name}");
        assert_eq!(setup.limits, design.setup.limits, "{name}");
    }
}

#[test]
fn a_chip_may_lack_rings_heaters_and_rf_lines_and_have_heaters_of_several_kinds() {
    let rings = "{after_stage: 3, waveguides: [2, 5, 8], without_heater: [5], without_rf: [8]}";
    let limits = "{rings: {heater_mw: 350, heater_least_ohm: 120}, ring-8: {heater_mw: 200}}";
    let text = format!("{}rings: {rings}\nheater_limits: {limits}", BUILT_IN[0].1)
        .replace("[21, 22, 23, 24, 25, 26, 27, 28]", "[21, 22]");
    let parse = |text: &str| Profile::parse(Path::new("bench.yaml"), text);
    let error = parse(&text).unwrap_err().to_string();
    assert!(error.contains("waveguide 1 has no ring"), "{error}");

    let profile = parse(&text.replace("rings: [1, 2, 3, 4, 5, 6, 7, 8]", "rings: [2, 5]")).unwrap();
    assert_eq!(parse(&profile.to_yaml().unwrap()).as_ref(), Ok(&profile));
    let chip = profile.describe();
    assert_eq!(chip.fabric.unwrap().ring_stage, 2);
    let sites = chip.rings.iter().map(|it| (it.waveguide, it.rf_group));
    assert!(sites.eq([(1, Some(0)), (4, Some(0)), (7, None)]));
    let heaters = chip.heaters[19..].iter();
    assert!(heaters.map(|it| (it.part, it.limit_mw, it.least_ohm)).eq([
        (Part::Mzi(19), 90.0, 450.0),
        (Part::Ring(1), 350.0, 120.0),
        (Part::Ring(7), 200.0, 120.0),
    ]));
}
