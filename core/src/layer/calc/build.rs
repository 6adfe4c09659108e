//! Adds names, operators and calls to a program, and checks their types.

use super::Input;
use super::kernels::{self, FAILED, FUNCTIONS, Kernel, NULL};
use super::program::{Program, Step};
use crate::check::excerpt;
use crate::{Error, Result};

/// The functions that are not in [`FUNCTIONS`], since they take other types or more arguments.
const SPECIAL: [&str; 5] = ["coalesce", "greatest", "least", "nullif", "width_bucket"];

#[derive(Clone, Copy, PartialEq)]
pub enum Type {
    Number,
    Boolean,
    /// Of the word NULL, which suits both.
    Any,
}

/// A part of the expression: the step that computes it, and its type.
#[derive(Clone, Copy)]
pub struct Term(pub usize, pub Type);

pub struct Builder<'a> {
    pub program: Program<'a>,
    pub inputs: &'a [(String, Input)],
}

/// Refuses terms of another type than `wanted`. `user` is the operator or function that takes them.
pub fn require(user: &str, wanted: Type, terms: &[Term]) -> Result<()> {
    if terms.iter().all(|term| term.1 == wanted || term.1 == Type::Any) {
        return Ok(());
    }
    Err(if wanted == Type::Boolean {
        Error::invalid(format!("{user} needs a condition, not a number"), "Compare the number, as in a <> 0.")
    } else {
        Error::invalid(
            format!("{user} needs a number, not a condition"),
            "Cast the condition, as in (a > 0)::int.",
        )
    })
}

/// The one type of terms that must agree.
pub fn common_type(user: &str, terms: &[Term]) -> Result<Type> {
    let common = terms.iter().map(|term| term.1).find(|&known| known != Type::Any).unwrap_or(Type::Any);
    require(user, common, terms).map(|()| common)
}

impl Builder<'_> {
    pub fn constant(&mut self, value: f64, of_type: Type) -> Term {
        Term(self.program.push(Step::Constant(if value.is_infinite() { FAILED } else { value })), of_type)
    }

    pub fn null(&mut self) -> Term {
        self.constant(NULL, Type::Any)
    }

    /// `terms` are one to three.
    pub fn apply(&mut self, kernel: Kernel, terms: &[Term], result: Type) -> Term {
        let inputs = std::array::from_fn(|at| terms.get(at).unwrap_or(&terms[0]).0);
        Term(self.program.push(Step::Apply(kernel, inputs)), result)
    }

    pub fn compare(&mut self, user: &str, kernel: Kernel, terms: [Term; 2]) -> Result<Term> {
        common_type(user, &terms)?;
        Ok(self.apply(kernel, &terms, Type::Boolean))
    }

    pub fn not_if(&mut self, is_negated: bool, term: Term) -> Term {
        if is_negated { self.apply(kernels::NOT, &[term], Type::Boolean) } else { term }
    }

    pub fn between(&mut self, [low, value, high]: [Term; 3]) -> Result<Term> {
        let above = self.compare("BETWEEN", kernels::AT_MOST, [low, value])?;
        let below = self.compare("BETWEEN", kernels::AT_MOST, [value, high])?;
        Ok(self.apply(kernels::AND, &[above, below], Type::Boolean))
    }

    pub fn name(&mut self, name: &str) -> Result<Term> {
        let mut named = self.inputs.iter().filter(|input| input.0 == name);
        let Some((_, input)) = named.next() else {
            let known: Vec<String> = self.inputs.iter().map(|input| format!("\"{}\"", input.0)).collect();
            let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
            return Err(Error::invalid(
                format!("the expression has the unknown name \"{}\"", excerpt(name)),
                format!("The layers and numbers that it can use are: {known}."),
            ));
        };
        if named.next().is_some() {
            return Err(Error::invalid(format!("two inputs are named \"{name}\""), "Rename one with AS."));
        }
        Ok(match input {
            Input::Layer(layer) => Term(self.program.read(layer), Type::Number),
            Input::Number(number) => self.constant(number.unwrap_or(NULL), Type::Number),
            Input::Boolean(truth) => self.constant(truth.map_or(NULL, f64::from), Type::Boolean),
        })
    }

    pub fn call(&mut self, name: &str, arguments: &[Term]) -> Result<Term> {
        let mut fold = |kernel| {
            let common = common_type(name, arguments)?;
            Ok(arguments[1..]
                .iter()
                .fold(arguments[0], |left, &right| self.apply(kernel, &[left, right], common)))
        };
        match (name, arguments.len()) {
            ("coalesce", 1..) => return fold(kernels::COALESCE),
            ("greatest", 1..) => return fold(kernels::GREATEST),
            ("least", 1..) => return fold(kernels::LEAST),
            ("nullif", 2) => return fold(kernels::NULL_IF),
            ("width_bucket", 4) => {
                require(name, Type::Number, arguments)?;
                let share = self.apply(kernels::SHARE, &arguments[..3], Type::Number);
                return Ok(self.apply(kernels::BUCKET, &[share, arguments[3]], Type::Number));
            }
            _ => {}
        }
        let is_called =
            |function: &&(&str, usize, Kernel)| function.0 == name && function.1 == arguments.len();
        let &(.., kernel) =
            FUNCTIONS.iter().find(is_called).ok_or_else(|| no_function(name, arguments.len()))?;
        require(name, Type::Number, arguments)?;
        let unused = [self.null()];
        Ok(self.apply(kernel, if arguments.is_empty() { &unused } else { arguments }, Type::Number))
    }
}

fn no_function(name: &str, arguments: usize) -> Error {
    let mut known: Vec<&str> = FUNCTIONS.iter().map(|function| function.0).chain(SPECIAL).collect();
    if known.contains(&name) {
        return Error::invalid(
            format!("the function {name} does not take {arguments} argument(s)"),
            "Call it as in PostgreSQL.",
        );
    }
    known.sort_unstable();
    known.dedup();
    Error::invalid(
        format!("the expression has the unknown function \"{}\"", excerpt(name)),
        format!("The functions are: {}.", known.join(", ")),
    )
}
