// Left to itself, Swagger UI would send the contract's address to a validator on the internet.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#contract", validatorUrl: null, defaultModelsExpandDepth: 0 });
