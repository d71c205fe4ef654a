!> The options and outcome of the polytope search.
module thalweg_polytope_types
    use thalweg_kinds, only: dp
    use thalweg_options, only: automatic, solver_options
    use thalweg_outcome, only: solver_outcome
    implicit none
    private

    !> The search ends when the vertices agree, and a fresh polytope finds nothing better.
    !> By default they agree within step_tolerance, relative to each variable's size. With
    !> `classical` their values agree within function_tolerance, in range or standard deviation.
    type, extends(solver_options), public :: polytope_options
        !> If either is given, the vertices must agree within both, absolutely.
        real(dp) :: x_spread = automatic, f_spread = automatic
        !> The first polytope: these columns, or a regular simplex with this side if it is
        !> positive, or else steps along the axes, which a positive seed makes random.
        real(dp), allocatable :: vertices(:, :)
        real(dp) :: side = 0
        integer :: seed = 0
        !> Keep 2n vertices, a complex, rather than n + 1.
        logical :: complex = .false.
        !> Let the coefficients depend on the dimension (Gao and Han 2012).
        logical :: adaptive = .true.
    end type polytope_options

    type, extends(solver_outcome), public :: polytope_outcome
        !> The last polytope, best vertex first. Where bounds hold variables it has fewer vertices,
        !> and the last is repeated. A vertex that was never evaluated has an infinite value.
        real(dp), allocatable :: vertices(:, :), values(:)
        !> The mean distance from its vertices to their centroid.
        real(dp) :: radius = 0
    end type polytope_outcome

end module thalweg_polytope_types
