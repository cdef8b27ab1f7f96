"""pandapower nets and MATPOWER cases, in and out."""
