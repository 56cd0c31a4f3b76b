//! A valid case in the form that the solvers read, and the lightpaths through it.

use synfab_model::benes::{Benes, Route, State};
use synfab_model::units::from_db;

use super::case::{Case, Switches};
use super::converters::{Converters, Pass};
use super::error::Error;
use super::plan::Connection;
use super::validate::{MAX_PORTS, validate};

const MAX_STAGES: usize = 2 * MAX_PORTS.ilog2() as usize - 1;

/// A route through space, packed small because there may be a million lightpaths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Way {
    waveguides: [u8; MAX_STAGES],
    /// A bit for each stage.
    crossed: u16,
}

impl Way {
    fn new(route: &Route) -> Self {
        let mut way = Self::default();
        for (stage, &waveguide) in route.waveguides.iter().enumerate() {
            way.waveguides[stage] = waveguide as u8;
            way.crossed |= u16::from(route.states[stage] == State::Cross) << stage;
        }
        way
    }

    pub fn waveguide(&self, stage: usize) -> usize {
        self.waveguides[stage].into()
    }

    pub fn state(&self, stage: usize) -> State {
        match self.crossed >> stage & 1 {
            0 => State::Bar,
            _ => State::Cross,
        }
    }
}

/// One way to serve a request: a route and at most one conversion.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lightpath {
    request: u16,
    pub way: Way,
    channel: u8,
    pub target: u8,
    pub converted_after: Option<u8>,
    pub power: f64,
}

impl Lightpath {
    pub fn request(&self) -> usize {
        self.request.into()
    }

    /// Its channel in the switch of `stage`.
    pub fn entering(&self, stage: usize) -> u8 {
        match self.converted_after {
            Some(at) if usize::from(at) < stage => self.target,
            _ => self.channel,
        }
    }

    /// Its channel after the ring, if any, that follows `stage`.
    pub fn leaving(&self, stage: usize) -> u8 {
        self.entering(stage + 1)
    }
}

pub struct Fabric<'a> {
    pub case: &'a Case,
    pub stages: usize,
    pub rings: Converters,
    pub threshold: f64,
    /// `None` for a crossbar.
    benes: Option<Benes>,
    /// For each link, a bit for each unavailable channel.
    closed: Vec<u64>,
}

impl<'a> Fabric<'a> {
    pub fn new(case: &'a Case) -> Result<Self, Error> {
        validate(case)?;
        let benes = Benes::new(case.ports).filter(|_| case.switches != Switches::Crossbar);
        let stages = benes.map_or(1, Benes::stages);
        let mut closed = vec![0; stages * case.ports];
        for entry in &case.unavailable {
            for channel in &entry.channels {
                closed[entry.stage * case.ports + entry.waveguide] |= 1 << channel;
            }
        }
        Ok(Self {
            case,
            stages,
            rings: Converters::new(case, stages),
            threshold: from_db(case.threshold_db),
            benes,
            closed,
        })
    }

    pub fn links(&self) -> usize {
        self.closed.len()
    }

    /// The index of the waveguide on which `way` leaves `stage`.
    pub fn link(&self, way: &Way, stage: usize) -> usize {
        stage * self.case.ports + way.waveguide(stage)
    }

    /// The stages that have switches.
    pub fn switched(&self) -> std::ops::Range<usize> {
        0..self.benes.map_or(0, Benes::stages)
    }

    /// The routes between a request's ports that the fixed switches leave open.
    pub fn ways(&self, request: usize) -> Vec<Way> {
        let request = self.case.requests[request];
        let Some(benes) = self.benes else {
            let mut way = Way::default();
            way.waveguides[0] = request.output as u8;
            return vec![way];
        };
        let open = |way: &Way| {
            self.case.fixed_switches.iter().all(|fixed| {
                way.waveguide(fixed.stage) / 2 != fixed.switch
                    || way.state(fixed.stage) == fixed.state
            })
        };
        let routes = benes.routes(request.input, request.output);
        routes.map(|route| Way::new(&route)).filter(open).collect()
    }

    /// Appends the legal lightpaths of `request` along `way`.
    pub fn paths_on(&self, request: usize, way: Way, paths: &mut Vec<Lightpath>) {
        self.visit(request, way, true, |path| {
            if path.power >= self.threshold {
                paths.push(path);
            }
        });
    }

    /// The most power that `way` could deliver if every channel were available.
    pub fn best_power(&self, request: usize, way: Way) -> f64 {
        let mut best = 0.0;
        self.visit(request, way, false, |path| best = path.power.max(best));
        best
    }

    fn visit(&self, request: usize, way: Way, masked: bool, mut found: impl FnMut(Lightpath)) {
        let channel = self.case.requests[request].channel as u8;
        let link = |stage| self.link(&way, stage);
        let mut closed_from = [0; MAX_STAGES + 1];
        for stage in (0..self.stages).rev().filter(|_| masked) {
            closed_from[stage] = closed_from[stage + 1] | self.closed[link(stage)];
        }
        let mut through = Lightpath {
            request: request as u16,
            way,
            channel,
            target: channel,
            converted_after: None,
            power: 1.0,
        };
        let may_convert = self.rings.max_conversions != Some(0);
        for (at, closed) in closed_from[..self.stages].iter().enumerate() {
            if may_convert && self.rings.exists(link(at)) {
                let open = |&target: &u8| target != channel && closed >> target & 1 == 0;
                for target in (0..self.case.channels as u8).filter(open) {
                    let converted = through.power * self.rings.transfer(link(at), target, channel);
                    if converted > 0.0 {
                        found(Lightpath {
                            target,
                            converted_after: Some(at as u8),
                            power: (at + 1..self.stages).fold(converted, |power, stage| {
                                power * self.rings.transfer(link(stage), target, target)
                            }),
                            ..through
                        });
                    }
                }
            }
            if masked && self.closed[link(at)] >> channel & 1 == 1 {
                return;
            }
            through.power *= self.rings.transfer(link(at), channel, channel);
        }
        found(through);
    }

    pub fn passes(&self, path: &Lightpath) -> impl Iterator<Item = Pass> {
        (0..self.stages).filter_map(move |stage| {
            let ring = self.link(&path.way, stage);
            self.rings.exists(ring).then(|| Pass {
                ring: ring as u16,
                from: path.entering(stage),
                to: path.leaving(stage),
            })
        })
    }

    pub fn states(&self, way: &Way) -> Vec<State> {
        self.switched().map(|stage| way.state(stage)).collect()
    }

    /// The lightpath that `connection` describes, if it is a legal one for `request`.
    pub fn path_of(&self, request: usize, connection: &Connection) -> Option<Lightpath> {
        let mut ways = self.ways(request).into_iter();
        let way = ways.find(|way| self.states(way) == connection.states)?;
        let mut paths = Vec::new();
        self.paths_on(request, way, &mut paths);
        paths.into_iter().find(|path| {
            usize::from(path.target) == connection.output_channel
                && path.converted_after.map(usize::from) == connection.converted_after_stage
        })
    }
}
