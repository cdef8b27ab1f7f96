"""ESDL, the Energy System Description Language."""
