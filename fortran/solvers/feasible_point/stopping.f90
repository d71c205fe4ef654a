!> When the feasible-point method should stop. The tests of the other descent methods serve, if
!> they are shown the gradient of the Lagrangian.
module thalweg_feasible_stopping
    use thalweg_iterate, only: iterate
    use thalweg_kinds, only: dp
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_options, only: automatic
    use thalweg_polyhedron, only: polyhedron
    use thalweg_stopping, only: stopping_test
    use thalweg_vectors, only: norm
    implicit none
    private
    public :: value_noise

    type, extends(stopping_test), public :: feasible_stopping
        !> A limit on the Euclidean norm of the gradient, to replace the test that needs no scales.
        real(dp) :: residual_tolerance = automatic
    contains
        procedure :: is_stationary
    end type feasible_stopping

contains

    logical function is_stationary(self, eval, point)
        class(feasible_stopping), intent(in) :: self
        type(objective_evaluator), intent(in) :: eval
        type(iterate), intent(in) :: point

        if (self%residual_tolerance >= 0) then
            is_stationary = norm(size(point%x), point%gradient) <= self%residual_tolerance
        else
            is_stationary = self%stopping_test%is_stationary(eval, point)
        end if
    end function is_stationary

    !> The error to expect in f. Rounding x moves it off the active rows, across which f is steep.
    pure real(dp) function value_noise(eval, region, point) result(noise)
        type(objective_evaluator), intent(in) :: eval
        type(polyhedron), intent(in) :: region
        type(iterate), intent(in) :: point

        noise = eval%noise(point%value) + eval%problem%precision* &
            sum(abs(point%gradient*point%x), mask=region%report%bound_sides == 0)
    end function value_noise

end module thalweg_feasible_stopping
