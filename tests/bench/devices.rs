//! Benches with fewer instruments than the default one, with more, and on other links.

use super::*;

#[test]
fn a_laser_a_meter_and_heaters_calibrate_mzis_and_nothing_more() {
    let folder = Folder::new();
    let mut profile = folder.json(&["profile"]);
    let instruments = profile["instruments"].as_object_mut().unwrap();
    instruments.retain(|role, _| ["laser", "meter", "heaters"].contains(&role.as_str()));
    folder.write("few.json", profile.to_string());
    let on_few = |words: &[&'static str]| [words, &["--sim", "--profile", "few.json"]].concat();
    for command in ["run", "measure", "calibrate", "serve"] {
        folder.fails(&on_few(&[command]), 2, &["needs `awg` and `osa`"]);
    }
    assert!(!folder.path("synfab-data").exists());
    folder.json(&on_few(&["calibrate", "mzis"]));
    assert_eq!(
        folder.json(&on_few(&["off"]))["off"],
        json!(["heaters", "laser"])
    );
}

#[test]
fn every_box_of_a_role_is_served_and_checked() {
    let folder = Folder::new();
    let served = Served::start(&folder, &["--profile", "fabric-16"]);
    edit_served(&folder, |_| {});
    let meter = &folder.json(&CHECK[..3])["instruments"][4];
    let both = [served.address("meter"), served.address("meter_2")];
    assert_eq!(meter["address"], both.join(" + "));
    assert_eq!(meter["state"], "16 ports");
}

/// The laser's replies end in CR, so each read of more than they hold times out.
#[test]
fn a_visa_serial_port_loses_no_byte_and_need_not_be_cleared() {
    let folder = Folder::new();
    let served = Served::start(&folder, &[]);
    let port = served.address("laser").rsplit(':').next().unwrap();
    edit_served(&folder, |profile| {
        profile["instruments"]["laser"]["address"] = json!(format!("ASRL{port}::INSTR"));
    });
    let output = with_visa(&folder, &CHECK).output().unwrap();
    assert!(output.status.success(), "{output:?}");
}
