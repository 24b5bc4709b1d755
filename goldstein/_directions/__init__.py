"""The inner loops: each ends in a descent step or a short average of nearby gradients."""
