//! The commands of the M8195A and M8196A.

use super::{CHANNELS_OF, DAC_MODES, M819x, segment_id};
use crate::lab::{AWG_CHANNELS, Lab};
use crate::twins::rounded;
use crate::twins::scpi::{Command, Device, Done, ErrorCode, HERTZ, Real, VOLTS, set};

const REFERENCES: [&str; 3] = ["INTernal", "EXTernal", "AXI"];
const FUNCTIONS: [&str; 3] = ["ARBitrary", "STSequence", "STSCenario"];
const MEMORIES: [&str; 2] = ["INTernal", "EXTended"];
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
            set(&mut t.reference, c.word(0, &REFERENCES))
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
                t.channel(c)?.amplitude_vpp = c.number(0, VOLTS, AMPLITUDES_VPP)?;
                t.publish(c.lab);
                Ok(())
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
            |t, c| set(&mut t.channel(c)?.offset_v, c.number(0, VOLTS, -1.0..=1.0)),
        ),
        ("[:SOURce]:VOLTage#[:LEVel][:IMMediate]:OFFSet?", |t, c| {
            let volts = t.channel(c)?.offset_v;
            c.say(Real(volts, 14))
        }),
        (":OUTPut#[:STATe] <on>", |t, c| {
            t.channel(c)?.on = c.flag()?;
            t.publish(c.lab);
            Ok(())
        }),
        (":OUTPut#[:STATe]?", |t, c| {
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
        *self = Self::new(self.spec);
        self.publish(lab);
    }

    fn commit(&mut self, _: &mut Lab) -> Done {
        self.settle_modes()
    }
}
