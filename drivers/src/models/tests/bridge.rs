use synfab_model::units::Volts;

use crate::device::{HEATER_DACS, LASERS};
use crate::error::Fault;
use crate::testing::{Script, instrument, setup};

#[tokio::test]
async fn a_write_is_one_line_and_an_exception_comes_back_as_text() {
    let script = Script::new("\n");
    let (mut dac, mut link) = script
        .drive(HEATER_DACS, instrument("bridge"), &setup())
        .await;
    script.lines(
        r#"{"id":0,"protocol":1} -> {"id": 0, "hello": {"identity": "Mine", "methods": ["set_v"]}}
        {"id":1,"calls":[["set_v",1,0.5],["set_v",2,0.0]]} -> {"id": 1, "values": [null, null]}
        {"id":2,"calls":[["set_v",1,0.5]]} -> {"id": 2, "method": "set_v", "error": "OSError: no\u001b[2J port"}
        {"id":3,"calls":[["set_v",1,0.5]]} -> {"id": 2, "values": [null]}"#,
    );
    dac.log_in(&mut link).await.unwrap();
    let lacking = dac.identify(&mut link).await.unwrap_err();
    assert_eq!(lacking.to_string(), "for this role, Mine lacks `measure`");
    dac.write(&mut link, 0, &[Volts(0.5), Volts(0.0)])
        .await
        .unwrap();
    let raised = dac.write(&mut link, 0, &[Volts(0.5)]).await.unwrap_err();
    assert_eq!(
        raised.to_string(),
        "its `set_v` failed with OSError: no [2J port"
    );
    let late = dac.write(&mut link, 0, &[Volts(0.5)]).await;
    assert!(matches!(late, Err(Fault::Garbled { .. })));
    script.is_over();
}

#[tokio::test]
async fn a_value_in_another_unit_or_of_another_type_is_named() {
    let script = Script::new("\n");
    let (mut laser, mut link) = script.drive(LASERS, instrument("bridge"), &setup()).await;
    for (id, (value, words)) in (1..).zip([
        ("1.55e-6", "metres"),
        ("1.55", "micrometres"),
        ("\"1550\"", "invalid type"),
        ("null", "null"),
    ]) {
        script.lines(&format!(
            r#"{{"id":{id},"calls":[["wavelength_nm"]]}} -> {{"id":{id},"values":[{value}]}}"#
        ));
        let cause = laser.dial(&mut link).await.unwrap_err().to_string();
        assert!(
            cause.contains("`wavelength_nm`") && cause.contains(words),
            "{cause}"
        );
    }
}
