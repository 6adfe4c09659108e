//! Variogram models, and their JSON form.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::matern::Matern;
use crate::geometry::Vec3;
use crate::simd::decay;
use crate::{Error, Result, check};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Model {
    Linear,
    Exponential,
    Spherical,
    Gaussian,
    Matern,
}

impl Model {
    pub const NAMES: [(&str, Self); 5] = [
        ("linear", Self::Linear),
        ("exponential", Self::Exponential),
        ("spherical", Self::Spherical),
        ("gaussian", Self::Gaussian),
        ("matern", Self::Matern),
    ];

    /// A model's name, or `None` for 'auto'.
    pub fn or_auto(name: &str) -> Result<Option<Self>> {
        let named = Self::NAMES.map(|(name, model)| (name, Some(model)));
        check::choice("model", name, &[&[("auto", None)], &named[..]].concat())
    }
}

#[derive(Clone)]
pub struct Variogram {
    pub model: Model,
    pub nugget: f64,
    pub psill: f64,
    /// Where the correlation reaches 0, or `exp(-3)` if it never does. With anisotropy, the longest range.
    pub range: f64,
    /// The compass direction of the longest range, and the shortest range as a share of it.
    pub anisotropy: Option<(f64, f64)>,
    matern: Option<Matern>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Json {
    model: String,
    nugget: Option<f64>,
    psill: f64,
    range: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    smoothness: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    azimuth: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ratio: Option<f64>,
}

impl Variogram {
    /// Interpolates heights where no variance is asked for. Across a field it rises in a straight line.
    pub(crate) fn of_ground() -> Self {
        Self::unit(Model::Exponential, 0.0, 1e4)
    }

    /// With a sill of 1 and no nugget. Only a Matern model uses `smoothness`.
    pub fn unit(model: Model, smoothness: f64, range: f64) -> Self {
        let matern = (model == Model::Matern).then(|| Matern::new(smoothness));
        Self { model, nugget: 0.0, psill: 1.0, range, anisotropy: None, matern }
    }

    pub fn sill(&self) -> f64 {
        self.nugget + self.psill
    }

    pub fn scaled(mut self, factor: f64) -> Self {
        (self.nugget, self.psill) = (self.nugget * factor, self.psill * factor);
        self
    }

    /// Stretches space across the longest range, so that the model is the same in all directions.
    pub fn stretch(&self) -> impl Fn(Vec3) -> Vec3 + use<> {
        let (azimuth, ratio) = self.anisotropy.unwrap_or((0.0, 1.0));
        let (sin, cos) = azimuth.to_radians().sin_cos();
        move |p| Vec3::new((p.x * cos - p.y * sin) / ratio, p.x * sin + p.y * cos, p.z)
    }

    /// Replaces squared distances, in units of the range, by `share` times the correlation.
    #[inline(always)]
    pub fn correlate(&self, squares: &mut [f64], share: f64) {
        #[inline(always)]
        fn each(squares: &mut [f64], share: f64, correlation: impl Fn(f64) -> f64) {
            for square in squares {
                *square = share * correlation(*square);
            }
        }
        let within = |square: f64| if square < 1.0 { square } else { 1.0 };
        match (&self.matern, self.model) {
            (Some(matern), _) => matern.correlate(squares, share),
            (_, Model::Linear) => each(squares, share, |t| 1.0 - within(t).sqrt()),
            (_, Model::Spherical) => {
                each(squares, share, |t| 1.0 - within(t).sqrt() * (1.5 - 0.5 * within(t)))
            }
            (_, Model::Gaussian) => each(
                squares,
                share,
                #[inline(always)]
                |t| decay(3.0 * t),
            ),
            _ => each(
                squares,
                share,
                #[inline(always)]
                |t| decay(3.0 * t.sqrt()),
            ),
        }
    }

    pub fn to_json(&self) -> String {
        let (azimuth, ratio) = self.anisotropy.unzip();
        let json = Json {
            model: Model::NAMES[self.model as usize].0.to_owned(),
            nugget: Some(self.nugget),
            psill: self.psill,
            range: self.range,
            smoothness: self.matern.as_ref().map(|matern| matern.smoothness),
            azimuth,
            ratio,
        };
        serde_json::to_string(&json).expect("names and numbers serialize")
    }
}

impl FromStr for Variogram {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let invalid = |cause: &str| {
            Error::invalid(
                format!("invalid variogram: {}", cause.chars().take(200).collect::<String>()),
                r#"A variogram looks like {"model": "exponential", "nugget": 0, "psill": 2, "range": 450}."#,
            )
        };
        if !text.trim_start().starts_with('{') {
            return Err(invalid("it is not a JSON object"));
        }
        let json: Json = serde_json::from_str(text)
            .map_err(|cause| invalid(cause.to_string().split(" at line ").next().unwrap_or_default()))?;
        let model = check::choice("variogram model", &json.model, &Model::NAMES)?;
        let smoothness = match (model, json.smoothness) {
            (Model::Matern, Some(given)) => check::between("the variogram's smoothness", given, 0.05, 20.0)?,
            (Model::Matern, None) => return Err(invalid("a matern model needs a smoothness, such as 1.5")),
            (_, Some(_)) => return Err(invalid("only a matern model has a smoothness")),
            (_, None) => 0.0,
        };
        let azimuth = check::between("the variogram's azimuth", json.azimuth.unwrap_or(0.0), -360.0, 360.0)?;
        let ratio = json.ratio.map(|ratio| check::between("the variogram's ratio", ratio, 1e-4, 1.0));
        Ok(Self {
            nugget: check::between("the variogram's nugget", json.nugget.unwrap_or(0.0), 0.0, 1e100)?,
            psill: check::between("the variogram's psill", json.psill, 0.0, 1e100)?,
            anisotropy: ratio.transpose()?.map(|ratio| (azimuth, ratio)),
            ..Self::unit(model, smoothness, check::between("the variogram's range", json.range, 1e-3, 1e12)?)
        })
    }
}
