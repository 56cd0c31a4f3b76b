//! HDF5 with dimension scales, which xarray reads as named axes.

use rust_hdf5::{H5Dataset, H5File, H5Type, VarLenUnicode};
use synfab_model::fit::Parameters;
use synfab_model::ring::ORDERS;

use super::VERSION;
use crate::measure::{Line, Measurement, Point, RingMeasurement};
use crate::store::Record;

pub type Written<T = ()> = Result<T, Box<dyn std::error::Error>>;

pub fn bytes(measurement: &Measurement, record: &Record) -> Written<Vec<u8>> {
    build(|out| {
        out.describe(
            record,
            (&measurement.chip, measurement.run, measurement.simulated),
            &measurement.warnings,
        )?;
        out.texts(&[
            ("phases", measurement.phases.name()),
            ("phase_convention", "exp(-iwt)"),
        ])?;
        out.0
            .set_attr_numeric("repeats", &(measurement.repeats as i64))?;
        for (name, value) in [
            ("first_channel_ghz", measurement.first_channel_ghz),
            ("fsr_ghz", measurement.fsr_ghz),
            ("ring_loss_db", measurement.ring_loss_db),
        ] {
            out.0.set_attr_numeric(name, &value)?;
        }
        fill(out, measurement)
    })
}

/// The library writes only to a path, and a file that it has not closed is unreadable.
pub fn build(write: impl FnOnce(&Writer) -> Written) -> Written<Vec<u8>> {
    let folder = tempfile::tempdir()?;
    let draft = folder.path().join("draft.h5");
    // netCDF4 appends only to a file that keeps the order of its parts.
    let file = H5File::options().track_order(true).create(&draft)?;
    write(&Writer(&file))?;
    file.close()?;
    Ok(std::fs::read(draft)?)
}

pub struct Writer<'a>(pub &'a H5File);

pub struct Axis {
    scale: H5Dataset,
    size: usize,
}

/// A name, a unit and a meaning.
type Label<'a> = (&'a str, &'a str, &'a str);

impl Writer<'_> {
    pub fn texts(&self, attributes: &[(&str, &str)]) -> Written {
        for (name, text) in attributes {
            // HDF5's strings end at the first zero.
            self.0.set_attr_string(name, &text.replace('\0', "?"))?;
        }
        Ok(())
    }

    /// The attributes that every export has.
    pub fn describe(
        &self,
        record: &Record,
        (chip, run, simulated): (&str, i64, bool),
        warnings: &[String],
    ) -> Written {
        self.texts(&[
            ("chip", chip),
            ("started", &record.started),
            ("note", record.note.as_deref().unwrap_or_default()),
            ("synfab", &record.synfab),
            ("warnings", &warnings.join("\n")),
            ("profile", &record.profile),
            ("instruments", &record.instruments),
        ])?;
        for (name, count) in [
            ("version", i64::from(VERSION)),
            ("run", run),
            ("simulated", i64::from(simulated)),
        ] {
            self.0.set_attr_numeric(name, &count)?;
        }
        Ok(())
    }

    fn array<T: H5Type>(
        &self,
        (name, unit, meaning): Label,
        shape: &[usize],
        values: &[T],
    ) -> Written<H5Dataset> {
        let array = self.0.new_dataset::<T>().shape(shape).create(name)?;
        array.write_raw(values)?;
        for (key, text) in [("units", unit), ("long_name", meaning)] {
            let attribute = array.new_attr::<VarLenUnicode>().shape(()).create(key)?;
            attribute.write_string(text)?;
        }
        Ok(array)
    }

    pub fn axis<T: H5Type>(
        &self,
        label: Label,
        values: impl IntoIterator<Item = T>,
    ) -> Written<Axis> {
        let values: Vec<_> = values.into_iter().collect();
        let size = values.len();
        let scale = self.array(label, &[size], &values)?;
        scale.set_scale(Some(label.0))?;
        Ok(Axis { scale, size })
    }

    /// The last axis runs fastest.
    pub fn variable<T: H5Type>(
        &self,
        label: Label,
        axes: &[&Axis],
        values: impl IntoIterator<Item = T>,
    ) -> Written {
        let shape: Vec<_> = axes.iter().map(|axis| axis.size).collect();
        let array = self.array(label, &shape, &values.into_iter().collect::<Vec<_>>())?;
        for (place, axis) in axes.iter().enumerate() {
            array.attach_scale(place, &axis.scale)?;
        }
        Ok(())
    }
}

pub fn or_nan(value: Option<f64>) -> f64 {
    value.unwrap_or(f64::NAN)
}

fn fill(out: &Writer, measurement: &Measurement) -> Written {
    let (rings, channels) = (&measurement.rings, 1..=measurement.channels() as i32);
    let waveguides = rings.iter().map(|ring| ring.waveguide as i32 + 1);
    let ring = out.axis(("waveguide", "1", "the ring's waveguide"), waveguides)?;
    let detunings_ghz = measurement.detunings_ghz.clone();
    let detuning = out.axis(
        ("detuning_ghz", "GHz", "laser minus resonance"),
        detunings_ghz,
    )?;
    let output = out.axis(("output_channel", "1", "output channel"), channels.clone())?;
    let input = out.axis(("input_channel", "1", "input channel"), channels.clone())?;
    let on_grid =
        |channel: i32| measurement.first_channel_ghz + f64::from(channel - 1) * measurement.fsr_ghz;
    for (name, axis) in [("input_ghz", &input), ("output_ghz", &output)] {
        let label = (name, "GHz", "the channel's frequency, before the detuning");
        out.variable(label, &[axis], channels.clone().map(on_grid))?;
    }
    let points: Vec<_> = rings.iter().flat_map(|ring| &ring.points).collect();

    matrices(out, &points, &[&ring, &detuning, &output, &input])?;
    outside(out, &points, [&ring, &detuning, &input])?;
    out.variable(
        (
            "laser_detuning_ghz",
            "GHz",
            "the detuning that the laser's steps gave",
        ),
        &[&ring, &detuning, &input],
        points
            .iter()
            .flat_map(|point| point.laser_detuning_ghz.clone()),
    )?;
    let gauges: Option<Vec<_>> = points.iter().map(|point| point.gauge.as_ref()).collect();
    if let Some(gauges) = gauges {
        out.variable(
            (
                "gauge_pivot_input",
                "1",
                "the input p at which S[n][p] is real and positive",
            ),
            &[&ring, &detuning, &output],
            (gauges.iter().flat_map(|gauge| &gauge.pivot_inputs)).map(|&pivot| pivot as i32 + 1),
        )?;
        out.variable(
            (
                "gauge_slope_step",
                "1",
                "the sum of S[n][p - step] conj(S[n][p]) is real and positive",
            ),
            &[&ring, &detuning],
            gauges.iter().map(|gauge| gauge.slope_step),
        )?;
        out.variable(
            (
                "gauge_slope_rad",
                "rad",
                "phase added from each input to the next",
            ),
            &[&ring, &detuning],
            gauges.iter().map(|gauge| gauge.slope_rad),
        )?;
    }

    let rf = &measurement.rf;
    let awg_channels = rf.iter().map(|played| played.awg_channel as i32);
    let awg = out.axis(("awg_channel", "1", "AWG channel"), awg_channels)?;
    let orders = 1..=ORDERS as i32;
    let tone = out.axis(("tone", "1", "multiple of the FSR"), orders)?;
    let volts = rf.iter().flat_map(|played| played.tone_v);
    out.variable(
        ("tone_v", "V", "peak amplitude at the AWG"),
        &[&awg, &tone],
        volts,
    )?;
    let phases = rf.iter().flat_map(|played| played.tone_phase_rad);
    out.variable(
        ("tone_phase_rad", "rad", "phase at the AWG"),
        &[&awg, &tone],
        phases,
    )?;
    let wanted = || rf.iter().map(|played| played.wanted);
    let couplings = wanted().flat_map(|it| it.map_or([f64::NAN; ORDERS], |it| it.j_ghz));
    let label = ("wanted_j_ghz", "GHz", "the coupling that was asked for");
    out.variable(label, &[&awg, &tone], couplings)?;
    let phases = wanted().flat_map(|it| it.map_or([f64::NAN; ORDERS], |it| it.phase_rad));
    let label = ("wanted_phase_rad", "rad", "the phase that was asked for");
    out.variable(label, &[&awg, &tone], phases)?;
    models(out, rings, [&ring, &tone])
}

/// Each ring's fitted κ, η and drive.
fn models(out: &Writer, rings: &[RingMeasurement], [ring, tone]: [&Axis; 2]) -> Written {
    let values = Vec::from_iter(rings.iter().map(RingMeasurement::model));
    let errors = Vec::from_iter(rings.iter().map(|ring| ring.fit_sigma));
    let of_ring = |label, models: &[Option<Parameters>], value: fn(Parameters) -> f64| {
        out.variable(
            label,
            &[ring],
            models.iter().map(|it| or_nan(it.map(value))),
        )
    };
    let of_tone = |label, models: &[Option<Parameters>], each: fn(Parameters) -> [f64; ORDERS]| {
        let values = models
            .iter()
            .flat_map(|it| it.map_or([f64::NAN; ORDERS], each));
        out.variable(label, &[ring, tone], values)
    };
    let error = |name, unit| (name, unit, "its standard error");
    let label = ("kappa_ghz", "GHz", "fitted full linewidth");
    of_ring(label, &values, |it| it.ring.kappa_ghz)?;
    of_ring(error("kappa_sigma_ghz", "GHz"), &errors, |it| {
        it.ring.kappa_ghz
    })?;
    let label = ("eta", "1", "fitted share of the decay into the waveguide");
    of_ring(label, &values, |it| it.ring.eta)?;
    of_ring(error("eta_sigma", "1"), &errors, |it| it.ring.eta)?;
    of_tone(("j_ghz", "GHz", "fitted coupling"), &values, |it| {
        it.drive.j_ghz
    })?;
    of_tone(error("j_sigma_ghz", "GHz"), &errors, |it| it.drive.j_ghz)?;
    let label = ("drive_phase_rad", "rad", "fitted phase in the ring");
    of_tone(label, &values, |it| it.drive.phase_rad)
}

fn matrices(out: &Writer, points: &[&Point], axes: &[&Axis]) -> Written {
    let all = |matrix: fn(&Point) -> &Vec<Vec<Option<f64>>>| {
        points
            .iter()
            .flat_map(move |point| matrix(point).concat())
            .map(or_nan)
    };
    let powers = points.iter().flat_map(|point| point.transfer.concat());
    out.variable(
        ("transfer", "1", "delivered power, or the floor"),
        axes,
        powers,
    )?;
    let bounds = points
        .iter()
        .flat_map(|point| point.upper_bound.concat())
        .map(u8::from);
    out.variable(
        ("upper_bound", "1", "1 where transfer is the floor"),
        axes,
        bounds,
    )?;
    out.variable(
        ("sigma_db", "dB", "standard error of transfer"),
        axes,
        all(|point| &point.sigma_db),
    )?;
    out.variable(
        ("phase_rad", "rad", "argument of S"),
        axes,
        all(|point| &point.phase_rad),
    )?;
    let errors = all(|point| &point.phase_sigma_rad);
    out.variable(
        ("phase_sigma_rad", "rad", "standard error of phase_rad"),
        axes,
        errors,
    )?;

    // Real arrays open in every reader without an option. A line that was seen but has no phase
    // must not pass for a real number.
    let fields = points.iter().flat_map(|point| point.fields().concat());
    let known = |(field, phase_rad): (num_complex::Complex64, f64)| match field.norm() > 0.0
        && phase_rad.is_nan()
    {
        true => [f64::NAN; 2],
        false => [field.re, field.im],
    };
    let parts: Vec<_> = fields
        .zip(all(|point| &point.phase_rad))
        .map(known)
        .collect();
    out.variable(
        ("s_real", "1", "real part of S"),
        axes,
        parts.iter().map(|part| part[0]),
    )?;
    out.variable(
        ("s_imag", "1", "imaginary part of S"),
        axes,
        parts.iter().map(|part| part[1]),
    )
}

fn outside(out: &Writer, points: &[&Point], [ring, detuning, input]: [&Axis; 3]) -> Written {
    let by_output = |point: &&Point| {
        let mut lines = point.outside.clone();
        lines.sort_by_key(|line| (line.output_channel, line.input_channel));
        lines
    };
    let lines: Vec<Line> = points.iter().flat_map(by_output).collect();
    let mut channels: Vec<_> = lines.iter().map(|line| line.output_channel).collect();
    channels.sort_unstable();
    channels.dedup();
    let output = out.axis(
        ("outside_channel", "1", "output channel outside the band"),
        channels,
    )?;
    let axes = [ring, detuning, &output, input];
    let powers = lines.iter().map(|line| line.power);
    out.variable(
        ("outside_transfer", "1", "delivered power, or the floor"),
        &axes,
        powers,
    )?;
    let bounds = lines.iter().map(|line| u8::from(line.upper_bound));
    out.variable(
        ("outside_upper_bound", "1", "1 where that is the floor"),
        &axes,
        bounds,
    )?;
    let errors = lines.iter().map(|line| or_nan(line.sigma_db));
    out.variable(
        ("outside_sigma_db", "dB", "its standard error"),
        &axes,
        errors,
    )
}
