#!/usr/bin/env bash
# From the staged extension: `package.sh FOLDER` writes a tarball and a .deb, and `package.sh --install` installs it.
set -euo pipefail

if [[ $1 == --install ]]; then
    sudo=()
    [[ -w $("$PG_CONFIG" --pkglibdir) && -w $("$PG_CONFIG" --sharedir)/extension && -w /usr/bin ]] || sudo=(sudo)
    # `install` replaces a file and does not write into it, so backends that have the old library live on.
    find "$DGGS_STAGE" -type f -printf '%P\0' | while IFS= read -r -d '' file; do
        "${sudo[@]}" install -m "$([[ $file == usr/bin/* ]] && echo 755 || echo 644)" "$DGGS_STAGE/$file" "/$file"
        echo "Installed /$file"
    done
    exit
fi

version=$(sed -nE "s/^default_version = '(.*)'/\1/p" "$DGGS_STAGE$("$PG_CONFIG" --sharedir)/extension/dggs.control")
major=$("$PG_CONFIG" --version | sed -E 's/^[^0-9]*([0-9]+).*/\1/')
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
cp -r "$DGGS_STAGE/." "$root"
install -D "$(dirname "$0")/../LICENSE" "$root/usr/share/doc/postgresql-$major-dggs/copyright"
find "$root" -type d -exec chmod 755 {} + -o -exec chmod 644 {} +
chmod 755 "$root/usr/bin/dggs-load"
mkdir -p "$1"

# Files only, so that unpacking it in / changes no folder's owner or mode.
tarball=$1/dggs-$version-pg$major-$(uname -m).tar.gz
find "$root" -type f -printf '%P\0' | sort -z | tar -czf "$tarball" -C "$root" --owner=0 --group=0 --null -T -
echo "Wrote $tarball"

if ! command -v dpkg-deb >/dev/null; then
    echo "No .deb was made: dpkg-deb is missing." >&2
    exit
fi
architecture=$(dpkg --print-architecture)
mkdir -m 755 "$root/DEBIAN"
cat >"$root/DEBIAN/control" <<END
Package: postgresql-$major-dggs
Version: $version
Architecture: $architecture
Section: database
Priority: optional
Maintainer: The dggs maintainers
Depends: postgresql-$major, postgresql-$major-postgis-3 (>= 3.3), postgresql-$major-postgis-3-scripts, libgcc-s1,
 python3 (>= 3.11), python3-gdal, python3-numpy, python3-psycopg2,
 libc6 (>= $(getconf GNU_LIBC_VERSION | cut -d ' ' -f 2))
Description: geospatial analysis on discrete global grids for PostgreSQL $major
 Distance transforms, terrain, management zones, sampling sites, kriging and
 map generalization on equal-area cells, beside PostGIS.
END
deb=$1/postgresql-$major-dggs_${version}_$architecture.deb
dpkg-deb --root-owner-group --build "$root" "$deb" >/dev/null
echo "Wrote $deb"
