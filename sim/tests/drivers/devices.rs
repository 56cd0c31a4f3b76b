//! Every registered model, boxes in several roles, roles in several boxes, and missing roles.

use synfab_drivers::{MODELS, check_instruments};
use synfab_sim::Fault;

use super::benches::works;
use super::shim::Shim;
use super::*;

#[track_caller]
fn checked(design: Design) -> Design {
    check_instruments(&design.setup.instruments, &design.setup.wiring).unwrap();
    design
}

/// `full` with this model in a role, and as many of its boxes as eight ports or three tones take.
pub fn playing(full: &Design, role: Role, model: &str) -> Design {
    let mut design = full.clone();
    let mut it = entry(&mut design, role).clone();
    if it.model != model {
        it.model = model.into();
        it.options.remove("dialect");
    }
    let at = |name: &str| Instrument {
        address: format!("{name}-{}", it.address),
        ..it.clone()
    };
    let wiring = &mut design.setup.wiring;
    let boxes = match model {
        "n5183" | "e8257d" => ["a", "b", "c"].map(at).to_vec(),
        "n7744a" | "n7748a" => vec![at("a"), later(at("b"), "b.invalid:1", 5)],
        "pm100" => {
            (wiring.meter, wiring.meter_behind_switch) = (vec![1], true);
            vec![it]
        }
        "8159x" => {
            *if role == Role::InputSwitch {
                &mut wiring.input_switch
            } else {
                &mut wiring.output_switch
            } = vec![1, 2, 5, 6, 7, 8, 9, 10];
            let behind = |slot, port, from| Instrument {
                behind_port: Some(port),
                numbered_from: Some(from),
                ..it.clone().with("slot", slot)
            };
            vec![it.clone(), behind(2, 3, 5), behind(3, 4, 9)]
        }
        _ => vec![it],
    };
    design.setup.instruments.set(role, boxes);
    design
}

/// A model that is added to the registry is tried here with no further line.
#[tokio::test]
async fn every_registered_model_has_a_twin_and_works_in_each_of_its_roles() {
    let full = second_choices("m8196a", "volts");
    for model in MODELS {
        let roles = full.setup.instruments.iter().map(|(role, _)| role);
        let roles = Vec::from_iter(roles.filter(|&role| model.can_play(role)));
        assert!(!roles.is_empty(), "{}", model.name);
        for role in roles {
            let design = playing(&full, role, model.name);
            println!("{} as {role}", model.name);
            works(&checked(design.clone())).await;
            let mut options = chip();
            options.untidy = Some(1);
            let (mut bench, sim) = simulate(&design, &options);
            turn_everything_on(&mut bench).await;
            bench.verify().await.unwrap();
            bench.make_safe().await.unwrap();
            assert_eq!(outputs_on(&sim), [], "{}", model.name);
        }
    }
}

#[tokio::test]
async fn a_wrong_model_is_told_the_supported_ones() {
    let design = first_choices();
    let shim = Shim::new(
        &design.build(&chip()).unwrap(),
        |role, _, reply| match role {
            Role::Meter => b"Keysight Technologies,N7744A,MY1,1.0\n".to_vec(),
            _ => reply,
        },
    );
    let error = shim.bench(&design).connect().await.unwrap_err().to_string();
    assert!(
        error.contains("N7744A")
            && error.contains("supports: Keysight N7745A")
            && error.contains("`model: bridge`"),
        "{error}"
    );
}

fn later(mut first: Instrument, address: &str, from: usize) -> Instrument {
    (first.address, first.numbered_from) = (address.into(), Some(from));
    first
}

/// Two DACs of which the second is an XPOW, two meters, and two switches in cascade on each side.
fn doubled(dialect: &str) -> Design {
    let mut design = first_choices();
    let all = &mut design.setup.instruments;
    let xpow = Instrument::new("xpow", "").with("dialect", dialect);
    let q8iv = all.boxes(Role::Heaters)[0].clone();
    all.set(Role::Heaters, [q8iv, later(xpow, "/dev/second", 14)]);
    for role in [Role::Meter, Role::InputSwitch, Role::OutputSwitch] {
        let first = all.boxes(role)[0].clone();
        let mut second = later(first.clone(), &format!("second-{}", first.address), 21);
        second.behind_port = (role != Role::Meter).then_some(13);
        all.set(role, [first, second]);
    }
    let wiring = &mut design.setup.wiring;
    wiring.meter = vec![1, 22, 3, 24, 5, 26, 21, 8];
    wiring.input_switch = vec![1, 2, 23, 4, 21, 6, 7, 33];
    wiring.output_switch = vec![1, 2, 3, 4, 5, 21, 22, 23];
    checked(design)
}

#[tokio::test]
async fn a_role_can_span_several_boxes() {
    for dialect in ["volts", "codes"] {
        let design = doubled(dialect);
        works(&design).await;
        let (mut bench, sim) = simulate(&design, &chip());
        for turn in 0..3 {
            bench.set_heaters(&pattern(turn)).await.unwrap();
        }
        bench.make_safe().await.unwrap();
        assert_eq!(limits_passed(&design, &sim), [""; 0]);
    }
}

#[tokio::test]
async fn every_port_of_sixteen_is_reached() {
    let design = checked(Design::fabric(16));
    let (mut bench, sim) = simulate(&design, &chip());
    bench.connect().await.unwrap();
    bench.laser_on().await.unwrap();
    let dial_ghz = bench.tune_laser(Gigahertz(193_405.0)).await.unwrap().0;
    for input in [15, 0, 12, 11, 13] {
        bench.select_input(input).await.unwrap();
        let read = bench.read_meter().await.unwrap();
        for (output, read) in read.iter().enumerate() {
            let true_mw = 0.4 * sim.oracle().transmission(input, dial_ghz, output, 0);
            assert!(
                (0.4 * true_mw - 1e-7..1.6 * true_mw + 1e-7).contains(&read.0),
                "{input} to {output}"
            );
        }
    }
}

#[tokio::test]
async fn a_restart_of_any_one_box_is_undone() {
    let design = doubled("volts");
    let (mut bench, sim) = simulate(&design, &chip());
    turn_everything_on(&mut bench).await;
    bench.select_input(2).await.unwrap();
    let before = bench.read_meter().await.unwrap();
    for (_, it) in design.setup.instruments.iter() {
        sim.schedule_at(&it.address, Fault::Reboot, 0);
        let after = bench.read_meter().await.unwrap();
        let same = |(a, b): (&Milliwatts, Milliwatts)| (a.0 - b.0).abs() < 0.002;
        assert!(before.iter().zip(after).all(same), "{}", it.address);
    }
}

#[tokio::test]
async fn a_dead_dac_is_named_and_does_not_keep_the_other_on() {
    let design = doubled("volts");
    let dacs = design.setup.instruments.boxes(Role::Heaters);
    for (dead, heater_of_other) in [(&dacs[0], 20), (&dacs[1], 0)] {
        let (mut bench, sim) = simulate(&design, &chip());
        let mut volts = vec![Volts(0.0); 28];
        volts[heater_of_other] = Volts(5.0);
        bench.set_heaters(&volts).await.unwrap();
        sim.schedule_at(&dead.address, Fault::Unplugged, 0);
        let error = bench.make_safe().await.unwrap_err().to_string();
        assert!(error.contains(&dead.address), "{error}");
        assert_eq!(outputs_on(&sim), []);
    }
}

#[tokio::test]
async fn one_box_plays_two_roles_over_one_link() {
    let mut design = first_choices();
    let shared = entry(&mut design, Role::InputSwitch).clone();
    *entry(&mut design, Role::OutputSwitch) = shared.with("slot", 2);
    works(&checked(design.clone())).await;
    let sim = design.build(&chip()).unwrap();
    let shim = Shim::plain(&sim);
    let mut bench = shim.bench(&design);
    bench.connect().await.unwrap();
    assert_eq!(shim.connections(), 6);
    bench.select_input(3).await.unwrap();
    bench.select_output(4).await.unwrap();
    sim.schedule(Role::OutputSwitch, Fault::Reboot, 0);
    bench.verify().await.unwrap();
    let states = Vec::from_iter(bench.inspect().await.into_iter().filter_map(|it| it.state));
    assert_eq!(states[5..], ["at port 4", "at port 5"]);
}

#[tokio::test]
async fn a_bench_does_what_its_instruments_allow_and_refuses_the_rest() {
    let mut design = first_choices();
    for role in [Role::Awg, Role::Osa, Role::InputSwitch, Role::OutputSwitch] {
        design.setup.instruments.set(role, []);
    }
    let (mut bench, sim) = simulate(&checked(design), &chip());
    bench.connect().await.unwrap();
    let untouched = sim.watchdog();
    let refusals = [
        bench.require(&[Role::Laser, Role::Awg, Role::Osa], "`measure`"),
        bench
            .play(FSR, &[tones(1, [0.1, 0.0, 0.0])])
            .await
            .map(drop),
        bench
            .sweep(Gigahertz(193e3), Gigahertz(194e3))
            .await
            .map(drop),
    ];
    for (refusal, words) in refusals
        .into_iter()
        .zip(["needs `awg` and `osa`", "`awg`", "`osa`"])
    {
        assert!(matches!(refusal, Err(BenchError::Refused(cause)) if cause.contains(words)));
    }
    assert_eq!(sim.watchdog(), untouched);
    bench.set_heaters(&pattern(0)).await.unwrap();
    bench.laser_on().await.unwrap();
    bench.rf_off().await.unwrap();
    let first = bench.read_meter().await.unwrap();
    // Without a switch the operator moves the fibre.
    bench.select_input(6).await.unwrap();
    let second = bench.read_meter().await.unwrap();
    assert!(first.iter().zip(second).any(|(a, b)| a.0 > 3.0 * b.0));
    bench.verify().await.unwrap();
    bench.make_safe().await.unwrap();
    assert_eq!(outputs_on(&sim), []);
}

#[test]
fn a_mistake_in_a_list_or_an_option_is_named_with_its_place() {
    type Edit = fn(&mut Instrument);
    let cases: [(Role, Edit, &str, &str); 10] = [
        (
            Role::Meter,
            |it| it.numbered_from = None,
            "meter.1.model",
            "needs `numbered_from`",
        ),
        (
            Role::Meter,
            |it| it.numbered_from = Some(40),
            "meter.1.numbered_from",
            "uses none",
        ),
        (
            Role::Meter,
            |it| it.behind_port = Some(2),
            "meter.1.behind_port",
            "only a switch",
        ),
        (
            Role::Meter,
            |it| it.address = "meter.invalid:5025".into(),
            "meter.1.address",
            "`meter` has",
        ),
        (
            Role::InputSwitch,
            |it| it.behind_port = Some(2),
            "input_switch.1.behind_port",
            "twice",
        ),
        (
            Role::InputSwitch,
            |it| it.behind_port = Some(22),
            "input_switch.1.behind_port",
            "1 to 20",
        ),
        (
            Role::Heaters,
            |it| it.set("dialect", "amps"),
            "heaters.1.dialect",
            "`volts` or `codes`",
        ),
        (
            Role::Heaters,
            |it| it.options.clear(),
            "heaters.1.model",
            "needs a `dialect`",
        ),
        (
            Role::Laser,
            |it| it.set("settle_s", -1),
            "laser.settle_s",
            "not from 0",
        ),
        (
            Role::Osa,
            |it| it.set("slot", 1),
            "osa.slot",
            "password_env, sensitivity",
        ),
    ];
    for (role, edit, place, words) in cases {
        let mut setup = doubled("volts").setup;
        let of_role = setup.instruments.iter_mut().filter(|(of, _)| *of == role);
        edit(of_role.last().unwrap().1);
        let bad = check_instruments(&setup.instruments, &setup.wiring).unwrap_err();
        assert_eq!(bad.key, format!("instruments.{place}"));
        assert!(bad.cause.contains(words), "{}", bad.cause);
    }
}
