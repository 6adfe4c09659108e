"""dggs-load: loads a farm's files, as people save them, into the tables that the manual uses."""

from osgeo import gdal, ogr, osr

gdal.UseExceptions()
ogr.UseExceptions()
osr.UseExceptions()
gdal.PushErrorHandler("CPLQuietErrorHandler")


class UserError(Exception):
    """A fault in the user's input or machine. Its text is one line."""
