//! Splits an expression into words, numbers and symbols, as PostgreSQL does.

use crate::check::excerpt;
use crate::{Error, Result};

/// The longer first.
const SYMBOLS: [&str; 17] =
    ["<=", ">=", "<>", "!=", "::", "+", "-", "*", "/", "%", "^", "<", ">", "=", "(", ")", ","];

#[derive(Clone, PartialEq)]
pub enum Kind {
    Number(f64),
    /// A keyword or a name, in lower case.
    Word(String),
    /// A name in double quotes.
    Quoted(String),
    Symbol(&'static str),
    End,
}

pub struct Token<'a> {
    pub kind: Kind,
    /// The text from this token on.
    pub rest: &'a str,
}

pub fn syntax_error(rest: &str, hint: &str) -> Error {
    let place = if rest.is_empty() { "its end".to_owned() } else { format!("\"{}\"", excerpt(rest)) };
    Error::invalid(format!("the expression has a syntax error at {place}"), hint)
}

fn without_blanks(mut text: &str) -> Result<&str> {
    loop {
        text = text.trim_start();
        if text.starts_with("--") {
            text = text.trim_start_matches(|c| c != '\n');
        } else if let Some(comment) = text.strip_prefix("/*") {
            text = comment.split_once("*/").ok_or_else(|| syntax_error(text, "End the comment with */."))?.1;
        } else {
            return Ok(text);
        }
    }
}

fn number(text: &str) -> Result<(Kind, &str)> {
    let mut rest = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    if let Some(exponent) = rest.strip_prefix(['e', 'E']) {
        let digits = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
        rest = digits.trim_start_matches(|c: char| c.is_ascii_digit());
    }
    match text[..text.len() - rest.len()].parse::<f64>() {
        Ok(number) if number.is_finite() && !rest.starts_with(is_in_word) => Ok((Kind::Number(number), rest)),
        _ => Err(syntax_error(text, "Write numbers as in 12, 0.5 or 1e-3, with at most 308 digits.")),
    }
}

fn quoted(text: &str) -> Result<(Kind, &str)> {
    let mut parts = Vec::new();
    let mut rest = text;
    while let Some(inside) = rest.strip_prefix('"') {
        let (part, after) = inside.split_once('"').ok_or_else(|| syntax_error(text, "Close the quotes."))?;
        parts.push(part);
        rest = after;
    }
    Ok((Kind::Quoted(parts.join("\"")), rest))
}

fn is_in_word(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || c == '$' || !(c.is_ascii() || c.is_whitespace())
}

/// The last token is [`Kind::End`].
pub fn split(text: &str) -> Result<Vec<Token<'_>>> {
    let mut tokens = Vec::new();
    let mut rest = without_blanks(text)?;
    while let Some(first) = rest.chars().next() {
        let (kind, after) = match first {
            '0'..='9' | '.' => number(rest)?,
            '"' => quoted(rest)?,
            _ if is_in_word(first) => {
                let after = rest.trim_start_matches(is_in_word);
                (Kind::Word(rest[..rest.len() - after.len()].to_ascii_lowercase()), after)
            }
            _ => SYMBOLS
                .into_iter()
                .find_map(|symbol| Some((Kind::Symbol(symbol), rest.strip_prefix(symbol)?)))
                .ok_or_else(|| {
                    syntax_error(rest, "Use numbers, names, and the operators of SQL on numbers.")
                })?,
        };
        tokens.push(Token { kind, rest });
        rest = without_blanks(after)?;
    }
    tokens.push(Token { kind: Kind::End, rest });
    Ok(tokens)
}
