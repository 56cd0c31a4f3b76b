//! How a command's parameters are read.

use scpi::error::Result;
use scpi::tree::prelude::*;

use super::client::Client;
use crate::daemon::refusal::{Answer, Kind};
use crate::operation::as_whole;

/// The numbers that were given, and whether the command's keyword followed them.
pub struct Given<'a> {
    pub numbers: &'a [i64],
    pub keyword: bool,
}

type Event = fn(&mut Client, Given) -> Answer;
type Query = fn(&mut Client, Given) -> Answer<String>;

pub struct Verb {
    pub numbers: usize,
    /// How many more numbers may follow.
    pub optional_numbers: usize,
    /// An optional last parameter.
    pub keyword: Option<&'static [u8]>,
    pub event: Option<Event>,
    pub query: Option<Query>,
    /// It needs no token, since it tells only of the client's own session.
    pub open: bool,
    /// Its query answers [`NAN`] when it is refused, which spares the client a time-out.
    pub always_answers: bool,
}

/// SCPI's "not a number".
pub const NAN: &str = "9.91E+37";

const NOTHING: Verb = Verb {
    numbers: 0,
    optional_numbers: 0,
    keyword: None,
    event: None,
    query: None,
    open: false,
    always_answers: false,
};

pub const fn always_answered(verb: Verb) -> Verb {
    Verb {
        always_answers: true,
        ..verb
    }
}

pub const fn event(numbers: usize, event: Event) -> Verb {
    Verb {
        numbers,
        event: Some(event),
        ..NOTHING
    }
}

pub const fn query(numbers: usize, query: Query) -> Verb {
    Verb {
        numbers,
        query: Some(query),
        ..NOTHING
    }
}

pub const fn open(verb: Verb) -> Verb {
    Verb { open: true, ..verb }
}

/// The parser would call a handler before it saw a parameter too many.
pub fn no_more(params: &mut Parameters) -> Result<()> {
    match params.next_optional_token()? {
        Some(_) => Err(ErrorCode::ParameterNotAllowed.into()),
        None => Ok(()),
    }
}

impl Verb {
    fn call<T>(
        &self,
        handler: Option<fn(&mut Client, Given) -> Answer<T>>,
        client: &mut Client,
        mut params: Parameters,
    ) -> Result<T> {
        let handler = handler.ok_or(ErrorCode::UndefinedHeader)?;
        if !self.open && !client.admitted {
            return Err(client.error_of(Kind::Unauthorized.because("send SYSTem:TOKen first")));
        }
        let (mut numbers, mut next) = (Vec::new(), params.next_optional_token()?);
        while numbers.len() < self.numbers + self.optional_numbers {
            let optional = numbers.len() >= self.numbers;
            let token = match next {
                None | Some(Token::CharacterProgramData(_)) if optional => break,
                None => return Err(ErrorCode::MissingParameter.into()),
                Some(token) => token,
            };
            // MATLAB and LabVIEW write 3 as 3.000000. No port is 2.5, so that is not rounded.
            let Some(number) = as_whole(token.try_into()?) else {
                return Err(client.error_of(Kind::BadRequest.because("whole numbers are needed")));
            };
            numbers.push(number);
            next = params.next_optional_token()?;
        }
        let keyword = match (next, self.keyword) {
            (None, _) => false,
            (Some(Token::CharacterProgramData(word)), Some(keyword))
                if scpi::parser::mnemonic_compare(keyword, word) =>
            {
                true
            }
            (Some(_), Some(_)) => return Err(ErrorCode::IllegalParameterValue.into()),
            (Some(_), None) => return Err(ErrorCode::ParameterNotAllowed.into()),
        };
        no_more(&mut params)?;
        let answer = handler(
            client,
            Given {
                numbers: &numbers,
                keyword,
            },
        );
        answer.map_err(|refusal| client.error_of(refusal))
    }
}

impl Command<Client> for Verb {
    fn event(&self, client: &mut Client, _: &mut Context, params: Parameters) -> Result<()> {
        self.call(self.event, client, params)
    }

    fn query(
        &self,
        client: &mut Client,
        _: &mut Context,
        params: Parameters,
        mut reply: ResponseUnit,
    ) -> Result<()> {
        let text = match self.call(self.query, client, params) {
            Err(error) if self.always_answers && client.admitted && client.has_reason() => {
                scpi::Device::handle_error(client, error);
                NAN.to_owned()
            }
            answered => answered?,
        };
        reply.data(Character(text.as_bytes())).finish()
    }
}
