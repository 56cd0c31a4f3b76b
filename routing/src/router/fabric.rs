//! A valid case in the form that the solvers read, and the lightpaths through it.

use synfab_model::benes::{Benes, Route, State};
use synfab_model::units::from_db;

use super::case::{Case, Position, Switches};
use super::converters::{Converters, Pass};
use super::error::Error;
use super::plan::{Connection, RingPosition};
use super::validate::{MAX_PORTS, MAX_POSITIONS, validate};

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

/// The position of the ring after each stage of a route, in four bits for each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Positions(u64);

const _: () = assert!(MAX_POSITIONS < 16 && 4 * MAX_STAGES <= 64);

impl Positions {
    pub fn after(self, stage: usize) -> u8 {
        (self.0 >> (4 * stage) & 15) as u8
    }

    fn with(self, stage: usize, position: usize) -> Self {
        Self(self.0 & !(15 << (4 * stage)) | (position as u64) << (4 * stage))
    }
}

/// One way to serve a request: a route, the positions of its rings, and at most one conversion.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lightpath {
    request: u16,
    pub way: Way,
    pub positions: Positions,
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
        let wanted = self.case.requests[request].output_channel;
        self.visit(request, way, true, |path| {
            if path.power >= self.threshold && wanted.is_none_or(|n| n == usize::from(path.target))
            {
                paths.push(path);
            }
        });
    }

    /// For each output channel, the most power that `ways` could deliver if all were available.
    pub fn best_powers(&self, request: usize, ways: &[Way]) -> Vec<f64> {
        let mut best = vec![0.0; self.case.channels];
        for &way in ways {
            self.visit(request, way, false, |path| {
                let best = &mut best[usize::from(path.target)];
                *best = path.power.max(*best);
            });
        }
        best
    }

    /// Every way to set the rings along `way`, beginning with all on resonance.
    fn settings(&self, way: Way) -> impl Iterator<Item = Positions> {
        let count = move |stage| self.rings.positions(self.link(&way, stage)).len();
        std::iter::successors(Some(Positions::default()), move |&last| {
            let next = |stage| usize::from(last.after(stage)) + 1;
            let stage = (0..self.stages).find(|&stage| next(stage) < count(stage))?;
            let carried = (0..stage).fold(last, |positions, lower| positions.with(lower, 0));
            Some(carried.with(stage, next(stage)))
        })
    }

    fn visit(&self, request: usize, way: Way, masked: bool, mut found: impl FnMut(Lightpath)) {
        let channel = self.case.requests[request].channel as u8;
        let link = |stage| self.link(&way, stage);
        let mut closed_from = [0; MAX_STAGES + 1];
        for stage in (0..self.stages).rev().filter(|_| masked) {
            closed_from[stage] = closed_from[stage + 1] | self.closed[link(stage)];
        }
        let may_convert = self.rings.max_conversions != Some(0);
        'setting: for positions in self.settings(way) {
            let transfer = |stage, to, from| {
                let (ring, position) = (link(stage) as u16, positions.after(stage));
                self.rings.transfer(Pass {
                    ring,
                    position,
                    from,
                    to,
                })
            };
            let mut through = Lightpath {
                request: request as u16,
                way,
                positions,
                channel,
                target: channel,
                converted_after: None,
                power: 1.0,
            };
            for (at, closed) in closed_from[..self.stages].iter().enumerate() {
                if may_convert && self.rings.exists(link(at)) {
                    let open = |&target: &u8| target != channel && closed >> target & 1 == 0;
                    for target in (0..self.case.channels as u8).filter(open) {
                        let converted = through.power * transfer(at, target, channel);
                        if converted > 0.0 {
                            found(Lightpath {
                                target,
                                converted_after: Some(at as u8),
                                power: (at + 1..self.stages).fold(converted, |power, stage| {
                                    power * transfer(stage, target, target)
                                }),
                                ..through
                            });
                        }
                    }
                }
                if masked && self.closed[link(at)] >> channel & 1 == 1 {
                    continue 'setting;
                }
                through.power *= transfer(at, channel, channel);
            }
            found(through);
        }
    }

    /// Through the ring after `stage`.
    pub fn pass(&self, path: &Lightpath, stage: usize) -> Pass {
        Pass {
            ring: self.link(&path.way, stage) as u16,
            position: path.positions.after(stage),
            from: path.entering(stage),
            to: path.leaving(stage),
        }
    }

    pub fn passes(&self, path: &Lightpath) -> impl Iterator<Item = Pass> {
        let passes = (0..self.stages).map(move |stage| self.pass(path, stage));
        passes.filter(|pass| self.rings.exists(pass.ring()))
    }

    pub fn ring_position(&self, pass: Pass) -> RingPosition {
        RingPosition {
            after_stage: pass.ring() / self.case.ports,
            waveguide: pass.ring() % self.case.ports,
            position: self.rings.positions(pass.ring())[usize::from(pass.position)].clone(),
        }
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
        // A ring that the connection does not list is on resonance.
        let detuned = |ring: &RingPosition| ring.position != Position::RESONANCE;
        let mut listed = connection.ring_positions.clone();
        listed.retain(detuned);
        listed.sort();
        paths.into_iter().find(|path| {
            let own = self.passes(path).map(|pass| self.ring_position(pass));
            usize::from(path.target) == connection.output_channel
                && path.converted_after.map(usize::from) == connection.converted_after_stage
                && own.filter(detuned).eq(listed.iter().cloned())
        })
    }
}
