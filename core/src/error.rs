//! The one error type: a cause, a message that names the offending value, and a hint at the cure.

/// What went wrong, in the terms that a caller maps to its own error codes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument is outside what the function accepts.
    InvalidArgument,
    /// Text does not spell a value of its type.
    InvalidText,
    /// Bytes do not encode a value of their type.
    InvalidBytes,
    /// The work would pass a limit on cells or memory.
    LimitExceeded,
    /// The caller asked for the work to stop.
    Cancelled,
    /// The system has no more memory or threads to give.
    OutOfMemory,
}

/// An error that can be shown to a user as it is.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct Error {
    /// Decides the SQLSTATE in the database.
    pub kind: ErrorKind,
    /// The cause, in lower case and without a full stop.
    pub message: String,
    /// The cure, in whole sentences. It may be empty.
    pub hint: String,
}

/// With this crate's one error type.
pub type Result<T> = std::result::Result<T, Error>;

#[doc(hidden)]
impl Error {
    pub fn new(kind: ErrorKind, message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self { kind, message: message.into(), hint: hint.into() }
    }

    pub fn invalid(message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self::new(ErrorKind::InvalidArgument, message, hint)
    }

    pub fn limit(message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self::new(ErrorKind::LimitExceeded, message, hint)
    }

    pub fn with_kind(self, kind: ErrorKind) -> Self {
        Self { kind, ..self }
    }
}
