//! A bounds-checked cursor over bytes of either byte order.

/// Each read gives `None` once the bytes run out.
pub struct Reader<'a> {
    pub rest: &'a [u8],
    pub little_endian: bool,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, little_endian: true }
    }

    pub fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        self.rest.split_off(..len)
    }

    /// The next `N` bytes, least significant first.
    #[inline]
    pub fn number<const N: usize>(&mut self) -> Option<[u8; N]> {
        let mut bytes: [u8; N] = self.take(N)?.try_into().ok()?;
        if !self.little_endian {
            bytes.reverse();
        }
        Some(bytes)
    }

    /// Reads the byte with which well-known binary declares its byte order.
    pub fn byte_order(&mut self) -> Option<()> {
        self.little_endian = self.u8().filter(|&order| order <= 1)? == 1;
        Some(())
    }

    pub fn u8(&mut self) -> Option<u8> {
        self.number().map(u8::from_le_bytes)
    }

    pub fn u16(&mut self) -> Option<u16> {
        self.number().map(u16::from_le_bytes)
    }

    pub fn u32(&mut self) -> Option<u32> {
        self.number().map(u32::from_le_bytes)
    }

    pub fn f64(&mut self) -> Option<f64> {
        self.number().map(f64::from_le_bytes)
    }
}
