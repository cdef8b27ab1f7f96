"""Files in, graphs out, and back: study files, tables, pandapower, pandapipes, PyPSA, ESDL and GIS layers."""
