//! The commands of the M8195A and M8196A.

use super::{CHANNELS_OF, DAC_MODES, Habits, M819x, segment_id, untidy};
use crate::lab::{AWG_CHANNELS, Lab};
use crate::twins::scpi::{Command, Device, Done, ErrorCode, HERTZ, PLAIN, Real, VOLTS, set};
use crate::twins::{Dice, rounded};

const REFERENCES: [&str; 3] = ["INTernal", "EXTernal", "AXI"];
const FUNCTIONS: [&str; 3] = ["ARBitrary", "STSequence", "STSCenario"];
const MEMORIES: [&str; 2] = ["INTernal", "EXTended"];
const ENABLES: [&str; 2] = ["SELF", "ARMed"];
const FILTERS: [&str; 2] = ["ZOH", "LOWPass"];
const AMPLITUDES_VPP: std::ops::RangeInclusive<f64> = 0.075..=1.0;

impl Device for M819x {
    const COMMANDS: &'static [Command<Self>] = &[
        ("*IDN?", |t, c| {
            c.say(format_args!(
                "Keysight Technologies,{},SIM0008190,4.0.0.0",
                t.spec.name
            ))
        }),
        ("*OPT?", |_, c| c.say("004")),
        (":ABORt#", |t, c| {
            t.abort(c.lab);
            Ok(())
        }),
        (":INITiate:IMMediate#", |t, c| t.run(c.lab)),
        (":INITiate:CONTinuous[:STATe] <on>", |t, c| {
            set(&mut t.continuous, c.flag())
        }),
        (":INITiate:CONTinuous[:STATe]?", |t, c| {
            c.say_flag(t.continuous)
        }),
        (":INITiate:CONTinuous:ENABle <mode>", |t, c| {
            set(&mut t.extended()?.armed, Ok(c.word(0, &ENABLES)? == 1))
        }),
        (":INITiate:CONTinuous:ENABle?", |t, c| {
            c.say_word(ENABLES[usize::from(t.extended()?.armed)])
        }),
        (":STATus:QUEStionable:FREQuency:CONDition?", |t, c| {
            c.say_flag(t.lacks_reference())
        }),
        (":OUTPut#:FILTer:FRATe:TYPE <type>", |t, c| {
            let low_pass = c.word(0, &FILTERS)? == 1;
            (t.extended()?).adjust(c, |it, _| set(&mut it.low_pass, Ok(low_pass)))
        }),
        (":OUTPut#:FILTer:FRATe:TYPE?", |t, c| {
            let low_pass = t.extended()?.channel(c)?.low_pass;
            c.say_word(FILTERS[usize::from(low_pass)])
        }),
        (":OUTPut#:FILTer:FRATe:SCALe <scale>", |t, c| {
            let scale = c.number(0, PLAIN, 0.0..=1.0);
            (t.extended()?).adjust(c, |it, _| set(&mut it.filter_scale, scale))
        }),
        (":OUTPut#:FILTer:FRATe:SCALe?", |t, c| {
            let scale = t.extended()?.channel(c)?.filter_scale;
            c.say_real(scale)
        }),
        (":OUTPut#:FILTer:FRATe:DELay <seconds>", |t, c| {
            t.extended()?.set_trim(c, 0, 50e-12)
        }),
        (":OUTPut#:FILTer:FRATe:DELay?", |t, c| {
            t.extended()?.say_trim(c, 0)
        }),
        (":OUTPut#:VPCORR <value>", |t, c| {
            t.basic()?.set_trim(c, 0, 1.0)
        }),
        (":OUTPut#:VPCORR?", |t, c| t.basic()?.say_trim(c, 0)),
        ("[:SOURce]:VOLTage#:TERMination <volts>", |t, c| {
            t.set_trim(c, 1, 3.7)
        }),
        ("[:SOURce]:VOLTage#:TERMination?", |t, c| t.say_trim(c, 1)),
        (":OUTPut#:DIOFfset <value>", |t, c| t.set_trim(c, 2, 1024.0)),
        (":OUTPut#:DIOFfset?", |t, c| t.say_trim(c, 2)),
        (":INITiate:GATE[:STATe] <on>", |t, c| {
            set(&mut t.gated, c.flag())
        }),
        (":INITiate:GATE[:STATe]?", |t, c| c.say_flag(t.gated)),
        (":STATus:OPERation:RUN:CONDition?", |t, c| {
            let channels = CHANNELS_OF[t.modes.dac].iter().filter(|_| t.running);
            c.say(channels.map(|channel| 1 << channel).sum::<u8>())
        }),
        (":INSTrument:DACMode <mode>", |t, c| {
            let mode = c.word(0, &DAC_MODES)?;
            if DAC_MODES[mode].starts_with("DCD") && !t.spec.has_extended_memory {
                return Err(ErrorCode::IllegalParameterValue);
            }
            set(&mut t.stopped()?.asked.dac, Ok(mode))
        }),
        (":INSTrument:DACMode?", |t, c| {
            c.say_word(DAC_MODES[t.asked.dac])
        }),
        (":INSTrument:MEMory:EXTended:RDIVider <divider>", |t, c| {
            let divider = 1 << c.word(0, &["DIV1", "DIV2", "DIV4"])?;
            set(&mut t.extended()?.stopped()?.asked.divider, Ok(divider))
        }),
        (":INSTrument:MEMory:EXTended:RDIVider?", |t, c| {
            c.say(format_args!("DIV{}", t.extended()?.asked.divider))
        }),
        (":TRACe#:MMODe <memory>", |t, c| {
            let extended = &mut t.extended()?.stopped()?.asked.extended;
            set(
                &mut extended[c.suffix(1..=AWG_CHANNELS)?],
                Ok(c.word(0, &MEMORIES)? == 1),
            )
        }),
        (":TRACe#:MMODe?", |t, c| {
            let (modes, channel) = (t.extended()?.asked, c.suffix(1..=AWG_CHANNELS)?);
            match modes.uses(channel) {
                true => c.say_word(MEMORIES[usize::from(modes.extended[channel])]),
                false => c.say("NONE"),
            }
        }),
        ("[:SOURce]:FREQuency:RASTer <rate>", |t, c| {
            let rate_hz = rounded(c.number(0, HERTZ, t.spec.rates_hz.clone())?, 0.01);
            set(&mut t.stopped()?.rate_hz, Ok(rate_hz))
        }),
        ("[:SOURce]:FREQuency:RASTer? <limit>", |t, c| {
            let rate_hz = c.or_limit(t.rate_hz, t.spec.rates_hz.clone())?;
            c.say(Real(rate_hz, 14))
        }),
        ("[:SOURce]:ROSCillator:SOURce <source>", |t, c| {
            t.reference = c.word(0, &REFERENCES)?;
            t.publish(c.lab);
            Ok(())
        }),
        ("[:SOURce]:ROSCillator:SOURce?", |t, c| {
            c.say_word(REFERENCES[t.reference])
        }),
        ("[:SOURce]:ROSCillator:FREQuency <frequency>", |t, c| {
            set(&mut t.reference_hz, c.number(0, HERTZ, 10e6..=17e9))
        }),
        ("[:SOURce]:ROSCillator:FREQuency?", |t, c| {
            c.say(Real(t.reference_hz, 14))
        }),
        ("[:SOURce]:FUNCtion:MODE <mode>", |t, c| {
            set(&mut t.stopped()?.function, c.word(0, &FUNCTIONS))
        }),
        ("[:SOURce]:FUNCtion:MODE?", |t, c| {
            c.say_word(FUNCTIONS[t.function])
        }),
        (
            "[:SOURce]:VOLTage#[:LEVel][:IMMediate][:AMPLitude] <volts>",
            |t, c| {
                let vpp = c.number(0, VOLTS, AMPLITUDES_VPP);
                t.adjust(c, |it, _| set(&mut it.amplitude_vpp, vpp))
            },
        ),
        (
            "[:SOURce]:VOLTage#[:LEVel][:IMMediate][:AMPLitude]? <limit>",
            |t, c| {
                let volts = c.or_limit(t.channel(c)?.amplitude_vpp, AMPLITUDES_VPP)?;
                c.say(Real(volts, 14))
            },
        ),
        (
            "[:SOURce]:VOLTage#[:LEVel][:IMMediate]:OFFSet <volts>",
            |t, c| {
                let volts = c.number(0, VOLTS, -1.0..=1.0);
                t.adjust(c, |it, _| set(&mut it.offset_v, volts))
            },
        ),
        ("[:SOURce]:VOLTage#[:LEVel][:IMMediate]:OFFSet?", |t, c| {
            let volts = t.channel(c)?.offset_v;
            c.say(Real(volts, 14))
        }),
        (":OUTPut#[:STATe] <on>", |t, c| {
            t.adjust(c, |it, c| set(&mut it.on, c.flag()))
        }),
        (":OUTPut#[:STATe]?", |t, c| {
            if t.habits.hides_unused_channels && !t.modes.uses(c.suffix(1..=AWG_CHANNELS)?) {
                return Err(ErrorCode::SettingsConflict);
            }
            let on = t.channel(c)?.on;
            c.say_flag(on)
        }),
        (":TRACe#:DEFine <id>,<samples>,<fill>", |t, c| {
            t.define(segment_id(c)?, 1, c)
        }),
        (":TRACe#:DEFine:NEW? <samples>,<fill>", |t, c| {
            let id = t.channel(c)?.segments.keys().last().unwrap_or(&0) + 1;
            t.define(id, 0, c)?;
            c.say(id)
        }),
        (":TRACe#:DATA <id>,<offset>,<samples>...", Self::load),
        (":TRACe#:DATA? <id>,<offset>,<samples>", |t, c| {
            let samples = t.stored(c)?;
            c.say_list(samples)
        }),
        (":TRACe#:DATA:BLOCk? <id>,<offset>,<samples>", |t, c| {
            let samples = t.stored(c)?;
            c.say_block(samples.into_iter().map(i8::cast_unsigned))
        }),
        (":TRACe#:NAME <id>,<name>", |t, c| {
            t.segment(c).and(c.text(1)).map(drop)
        }),
        (":TRACe#:DELete <id>", |t, c| {
            let removed = t.stopped()?.channel(c)?.segments.remove(&segment_id(c)?);
            removed.map(drop).ok_or(ErrorCode::DataOutOfRange)
        }),
        (":TRACe#:DELete:ALL", |t, c| {
            t.stopped()?.channel(c)?.segments.clear();
            Ok(())
        }),
        (":TRACe#:CATalog?", |t, c| match &t.channel(c)?.segments {
            segments if segments.is_empty() => c.say("0,0"),
            segments => c.say_list(segments.iter().flat_map(|(&id, data)| [id, data.len()])),
        }),
        (":TRACe#:SELect <id>", |t, c| {
            let id = segment_id(c)?;
            let defined = t.channel(c)?.segments.contains_key(&id);
            t.selected = defined.then_some(id).ok_or(ErrorCode::DataOutOfRange)?;
            if t.running { t.run(c.lab) } else { Ok(()) }
        }),
        (":TRACe#:SELect?", |t, c| c.say(t.selected)),
    ];

    fn reset(&mut self, lab: &mut Lab) {
        *self = Self {
            habits: self.habits,
            ..Self::new(self.spec)
        };
        self.publish(lab);
    }

    fn last_user(&mut self, dice: &mut Dice, _: &mut Lab) -> Vec<String> {
        self.habits = Habits {
            hides_unused_channels: dice.chance(0.5),
            has_outside_reference: dice.chance(0.5),
        };
        untidy::commands(self.spec.has_extended_memory, dice)
    }

    fn commit(&mut self, _: &mut Lab) -> Done {
        self.settle_modes()
    }
}
