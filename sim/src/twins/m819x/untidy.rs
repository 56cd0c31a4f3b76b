//! What the last user of an M8195A or M8196A sent it.

use crate::twins::Dice;

pub fn commands(is_m8195a: bool, dice: &mut Dice) -> Vec<String> {
    let modes: [(_, &[usize]); 3] = [("SING", &[1]), ("DUAL", &[1, 4]), ("FOUR", &[1, 2, 3, 4])];
    let (mode, channels) = dice.pick(&modes);
    let memory = if is_m8195a { ";:TRAC1:MMOD INT" } else { "" };
    let mut sent = vec![format!(":INST:DACM {mode}{memory}")];
    for n in channels {
        sent.extend([
            format!(":TRAC{n}:DEF 1,1280,127"),
            format!(":VOLT{n} {}", dice.pick(&[0.2, 1.0])),
            format!(":VOLT{n}:OFFS {}", dice.pick(&[0.0, 0.0, 0.1, -0.6])),
            format!(":VOLT{n}:TERM {}", dice.pick(&[0.0, 0.5])),
            format!(":OUTP{n} {}", u8::from(dice.chance(0.8))),
        ]);
        if is_m8195a {
            sent.extend([
                format!(":OUTP{n}:FILT:FRAT:TYPE {}", dice.pick(&["ZOH", "LOWP"])),
                format!(":OUTP{n}:FILT:FRAT:SCAL {}", dice.pick(&[1.0, 0.5])),
            ]);
        }
    }
    sent.extend(dice.chance(0.8).then(|| ":INIT:IMM".to_owned()));
    sent.extend(dice.some_of(&[":INIT:CONT 0", ":ROSC:SOUR EXT"]));
    if is_m8195a {
        sent.extend(dice.some_of(&[":INIT:CONT:ENAB ARM", ":INIT:GATE 1"]));
    }
    sent
}
