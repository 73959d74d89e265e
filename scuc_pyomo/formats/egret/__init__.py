"""The JSON of Egret's `ModelData`."""
