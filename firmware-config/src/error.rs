use std::fmt;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Problem {
    Unreadable,
    Encoding,
    Syntax,
    UnknownKey,
    Repeated,
    BadValue,
    NewerFormat,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct SettingsError {
    pub problem: Problem,
    /// The file or environment variable at fault.
    pub origin: String,
    pub line: Option<usize>,
    pub cause: String,
    pub remedy: String,
}

impl fmt::Display for SettingsError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map_or_else(String::new, |line| format!(", line {line}"));
        write!(f, "{}{line}: {}. {}", self.origin, self.cause, self.remedy)
    }
}

impl std::error::Error for SettingsError {}

/// Where a value came from.
#[derive(Clone)]
pub(crate) struct Place {
    pub origin: String,
    pub line: Option<usize>,
}

impl Place {
    pub fn error(&self, problem: Problem, cause: impl Into<String>, remedy: impl Into<String>) -> SettingsError {
        let (cause, remedy) = (cause.into(), remedy.into());
        SettingsError { problem, origin: self.origin.clone(), line: self.line, cause, remedy }
    }
}
