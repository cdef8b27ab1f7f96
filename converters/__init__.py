"""Files in, graphs out, and back: study files, tables, pandapower, pandapipes and GIS layers."""
