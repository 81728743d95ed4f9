"""The paper on exactness of Mangasarian's dual exterior penalty: `newton` and `dle`."""
