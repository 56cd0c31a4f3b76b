//! Keysight M8195A and M8196A arbitrary waveform generators. The sequencer is not simulated.

mod commands;
mod untidy;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::UPLOAD_S;
use super::scpi::{Call, Done, ErrorCode, PLAIN, Token};
use crate::lab::{AWG_CHANNELS, Lab};
use crate::tones::Tones;

/// The low-pass filter's edge, as a share of the sample rate.
const LOW_PASS_EDGE: f64 = 0.375;
const INTERNAL_GRANULE: usize = 128;
/// The real extended memory is far larger than anything that is worth simulating.
const EXTENDED_SAMPLES: usize = 1 << 22;

pub struct Spec {
    name: &'static str,
    rates_hz: RangeInclusive<f64>,
    default_rate_hz: f64,
    internal_samples: usize,
    has_extended_memory: bool,
}

pub const M8195A: Spec = Spec {
    name: "M8195A",
    rates_hz: 53.76e9..=65e9,
    default_rate_hz: 64e9,
    internal_samples: 262_144,
    has_extended_memory: true,
};

pub const M8196A: Spec = Spec {
    name: "M8196A",
    rates_hz: 82.24e9..=93.4e9,
    default_rate_hz: 92e9,
    internal_samples: 524_288,
    has_extended_memory: false,
};

const DAC_MODES: [&str; 6] = [
    "SINGle",
    "DUAL",
    "FOUR",
    "MARKer",
    "DCDuplicate",
    "DCMarker",
];
/// For each DAC mode, the channels that have samples of their own.
const CHANNELS_OF: [&[usize]; 6] = [&[0], &[0, 3], &[0, 1, 2, 3], &[0], &[0, 1], &[0, 1]];

/// The settings that constrain each other.
#[derive(Clone, Copy, PartialEq)]
struct Modes {
    dac: usize,
    extended: [bool; AWG_CHANNELS],
    divider: usize,
}

impl Modes {
    fn uses(&self, channel: usize) -> bool {
        CHANNELS_OF[self.dac].contains(&channel)
    }

    fn agree(&self) -> bool {
        let extended = CHANNELS_OF[self.dac].iter().filter(|&&c| self.extended[c]);
        extended.count() <= self.divider
    }

    fn bytes_per_sample(&self, channel: usize) -> usize {
        1 + usize::from(channel == 0 && DAC_MODES[self.dac].contains('M'))
    }
}

#[derive(Clone)]
struct Channel {
    segments: BTreeMap<usize, Vec<i8>>,
    amplitude_vpp: f64,
    offset_v: f64,
    low_pass: bool,
    filter_scale: f64,
    /// The filter's delay or the peaking, the termination and the differential offset. They are
    /// kept, but do nothing to the signal.
    trims: [f64; 3],
    on: bool,
    /// What it plays, for a full scale of 1 V.
    playing: Option<Tones>,
}

/// What no source settles, and so differs from one untidy unit to the next.
#[derive(Clone, Copy, Default)]
struct Habits {
    /// Whether `:OUTP<n>?` is an error for a channel that the DAC mode lacks.
    hides_unused_channels: bool,
    has_outside_reference: bool,
}

pub struct M819x {
    habits: Habits,
    /// Whether it waits for an enable event, which never comes. It counts as running meanwhile.
    armed: bool,
    spec: &'static Spec,
    modes: Modes,
    /// The modes as the present message has left them so far.
    asked: Modes,
    rate_hz: f64,
    reference: usize,
    reference_hz: f64,
    function: usize,
    continuous: bool,
    gated: bool,
    selected: usize,
    running: bool,
    channels: Vec<Channel>,
}

impl M819x {
    pub fn new(spec: &'static Spec) -> Self {
        let modes = Modes {
            dac: 0,
            extended: [spec.has_extended_memory, false, false, false],
            divider: 1,
        };
        let channel = Channel {
            segments: BTreeMap::new(),
            amplitude_vpp: 0.5,
            offset_v: 0.0,
            low_pass: false,
            filter_scale: 1.0,
            trims: [0.0; 3],
            on: false,
            playing: None,
        };
        Self {
            habits: Habits::default(),
            armed: false,
            spec,
            modes,
            asked: modes,
            rate_hz: spec.default_rate_hz,
            reference: 0,
            reference_hz: 100e6,
            function: 0,
            continuous: true,
            gated: false,
            selected: 1,
            running: false,
            channels: vec![channel; AWG_CHANNELS],
        }
    }

    /// For commands that need playback stopped.
    fn stopped(&mut self) -> Done<&mut Self> {
        (!self.running)
            .then_some(self)
            .ok_or(ErrorCode::SettingsConflict)
    }

    /// For commands that only the M8195A has.
    fn extended(&mut self) -> Done<&mut Self> {
        (self.spec.has_extended_memory.then_some(self)).ok_or(ErrorCode::UndefinedHeader)
    }

    fn channel(&mut self, call: &Call) -> Done<&mut Channel> {
        Ok(&mut self.channels[call.suffix(1..=AWG_CHANNELS)?])
    }

    /// A change of modes empties the memory.
    fn settle_modes(&mut self) -> Done {
        if !self.asked.agree() {
            self.asked = self.modes;
            return Err(ErrorCode::SettingsConflict);
        }
        if std::mem::replace(&mut self.modes, self.asked) != self.asked {
            self.channels.iter_mut().for_each(|c| c.segments.clear());
        }
        Ok(())
    }

    /// The channel whose memory a command is about to change.
    fn memory(&mut self, call: &Call) -> Done<usize> {
        self.stopped()?.settle_modes()?;
        let channel = call.suffix(1..=AWG_CHANNELS)?;
        (self.modes.uses(channel).then_some(channel)).ok_or(ErrorCode::SettingsConflict)
    }

    fn granule(&self, channel: usize) -> usize {
        match self.modes.extended[channel] {
            true => 256 / self.modes.divider,
            false => INTERNAL_GRANULE,
        }
    }

    /// Defines a segment from the length, and perhaps a filling, at argument `at`.
    fn define(&mut self, id: usize, at: usize, call: &Call) -> Done {
        let channel = self.memory(call)?;
        let granule = self.granule(channel);
        let segments = &mut self.channels[channel].segments;
        let (least, memory, last_id) = match self.modes.extended[channel] {
            true => (5 * granule, EXTENDED_SAMPLES, usize::MAX),
            false => (granule, self.spec.internal_samples, 1),
        };
        let length = call.whole(at, least..=memory)?;
        let fill = if call.arguments.len() > at + 1 {
            sample(call, at + 1)?
        } else {
            0
        };
        if !length.is_multiple_of(granule) || id > last_id {
            return Err(ErrorCode::DataOutOfRange);
        }
        if segments.contains_key(&id) {
            return Err(ErrorCode::SettingsConflict);
        }
        if segments.values().map(Vec::len).sum::<usize>() + length > memory {
            return Err(ErrorCode::OutOfMemory);
        }
        segments.insert(id, vec![fill; length]);
        Ok(())
    }

    fn segment(&mut self, call: &Call) -> Done<&mut Vec<i8>> {
        let channel = self.memory(call)?;
        let segment = self.channels[channel].segments.get_mut(&segment_id(call)?);
        segment.ok_or(ErrorCode::DataOutOfRange)
    }

    fn load(&mut self, call: &mut Call) -> Done {
        let channel = self.memory(call)?;
        let bytes: Vec<_> = match call.argument(2)? {
            Token::ArbitraryBlockData(bytes) => bytes.iter().map(|b| b.cast_signed()).collect(),
            _ => (2..call.arguments.len())
                .map(|at| sample(call, at))
                .collect::<Done<_>>()?,
        };
        let samples = bytes.iter().step_by(self.modes.bytes_per_sample(channel));
        let offset = call.whole(1, 0..=EXTENDED_SAMPLES)?;
        let alignment = self.granule(channel) * (1 + usize::from(self.modes.extended[channel]));
        if !offset.is_multiple_of(alignment) {
            return Err(ErrorCode::DataOutOfRange);
        }
        let room = self.segment(call)?.get_mut(offset..offset + samples.len());
        for (stored, &sample) in room.ok_or(ErrorCode::TooMuchData)?.iter_mut().zip(samples) {
            *stored = sample;
        }
        call.lab.clock.advance(f64::from(offset == 0) * UPLOAD_S);
        Ok(())
    }

    fn stored(&mut self, call: &Call) -> Done<Vec<i8>> {
        let segment = self.segment(call)?;
        let offset = call.whole(1, 0..=segment.len())?;
        Ok(segment[offset..][..call.whole(2, 0..=segment.len() - offset)?].to_vec())
    }

    fn run(&mut self, lab: &mut Lab) -> Done {
        self.settle_modes()?;
        let free_running = self.function == 0 && self.continuous && !self.gated && !self.armed;
        for &index in CHANNELS_OF[self.modes.dac] {
            let (id, divider) = match self.modes.extended[index] {
                true => (self.selected, self.modes.divider),
                false => (1, 1),
            };
            let channel = &mut self.channels[index];
            let segment = channel.segments.get(&id);
            self.running |= segment.is_some();
            channel.playing = segment.filter(|_| free_running).map(|samples| {
                let samples: Vec<_> = samples.iter().map(|&s| f64::from(s) / 127.0).collect();
                Tones::of(&samples, self.rate_hz / divider as f64, lab.layout.fsr_ghz)
            });
        }
        self.publish(lab);
        self.running
            .then_some(())
            .ok_or(ErrorCode::SettingsConflict)
    }

    fn abort(&mut self, lab: &mut Lab) {
        self.running = false;
        self.channels.iter_mut().for_each(|c| c.playing = None);
        self.publish(lab);
    }

    fn lacks_reference(&self) -> bool {
        self.reference != 0 && !self.habits.has_outside_reference
    }

    /// An output that is on gives its offset even while nothing plays.
    fn output(&self, channel: &Channel, fsr_ghz: f64) -> Option<Tones> {
        let playing = channel.playing.filter(|_| !self.lacks_reference());
        let offset = || (channel.offset_v != 0.0).then(|| Tones::of(&[0.0], self.rate_hz, fsr_ghz));
        let tones = playing.or_else(offset).filter(|_| channel.on)?;
        let mut tones = tones.scaled(channel.filter_scale * channel.amplitude_vpp / 2.0);
        for (volts, order) in tones.volts.iter_mut().zip(1..) {
            let cut = f64::from(order) * tones.spacing_ghz * 1e9 > LOW_PASS_EDGE * self.rate_hz;
            *volts *= f64::from(!(cut && channel.low_pass));
        }
        tones.peak_v += channel.offset_v.abs();
        Some(tones)
    }

    fn publish(&self, lab: &mut Lab) {
        for (index, channel) in self.channels.iter().enumerate() {
            lab.set_rf(index, self.output(channel, lab.layout.fsr_ghz));
        }
    }

    /// Changes the channel that `call` names.
    fn adjust(
        &mut self,
        call: &mut Call,
        change: impl FnOnce(&mut Channel, &Call) -> Done,
    ) -> Done {
        change(self.channel(call)?, call)?;
        self.publish(call.lab);
        Ok(())
    }

    fn set_trim(&mut self, call: &mut Call, trim: usize, most: f64) -> Done {
        let value = call.number(0, PLAIN, -most..=most)?;
        self.channel(call)?.trims[trim] = value;
        Ok(())
    }

    fn say_trim(&mut self, call: &mut Call, trim: usize) -> Done {
        let value = self.channel(call)?.trims[trim];
        call.say_real(value)
    }

    /// For commands that only the M8196A has.
    fn basic(&mut self) -> Done<&mut Self> {
        ((!self.spec.has_extended_memory).then_some(self)).ok_or(ErrorCode::UndefinedHeader)
    }
}

fn segment_id(call: &Call) -> Done<usize> {
    call.whole(0, 1..=1 << 24)
}

fn sample(call: &Call, at: usize) -> Done<i8> {
    Ok(call.number(at, PLAIN, -128.0..=127.0)?.round() as i8)
}
