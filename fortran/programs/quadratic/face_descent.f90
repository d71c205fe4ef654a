!> Descent on the true objective, among the points that keep the active constraints. Proximal steps
!> alone creep where the curvature is less than their own; this goes the rest of the way, with the
!> factors of the shifted Hessian as preconditioner, and finds the rays of unbounded problems.
module thalweg_qp_face_descent
    use thalweg_kinds, only: dp, eps, infinity
    use thalweg_qp_active_set, only: active_set
    use thalweg_qp_constraints, only: inactive
    use thalweg_qp_model, only: qp_model
    use thalweg_vectors, only: dot
    implicit none
    private

    !> An element of a direction, or its slope, is rounding when it is relatively this small.
    real(dp), parameter :: negligible = 1.0e-13_dp
    !> The same for the rate at which a direction nears a constraint.
    real(dp), parameter :: parallel = 1.0e-10_dp

    type, public :: face_descent
        real(dp), allocatable, private :: force(:), response(:), direction(:), bend(:)
        real(dp), allocatable, private :: activities(:), rates(:)
    contains
        procedure, non_overridable :: prepare, descend
    end type face_descent

contains

    pure subroutine prepare(self, n, rows, stat)
        class(face_descent), intent(inout) :: self
        integer, intent(in) :: n, rows
        integer, intent(out) :: stat
        allocate (self%force(n), self%response(n), self%direction(n), self%bend(n), &
            self%activities(n + rows), self%rates(n + rows), stat=stat)
    end subroutine prepare

    !> Move x, the result of a proximal step from `centre`, downhill until it is a minimum on its
    !> face or meets another constraint. If neither can happen, the problem is unbounded.
    pure subroutine descend(self, model, g, units, active, centre, x, unbounded)
        class(face_descent), intent(inout) :: self
        type(qp_model), intent(in) :: model
        real(dp), intent(in), dimension(model%hessian%n) :: g, units, centre
        type(active_set), intent(inout) :: active
        real(dp), intent(inout) :: x(model%hessian%n)
        logical, intent(out) :: unbounded
        real(dp) :: room
        logical :: found

        unbounded = .false.
        if (active%count == size(x)) return
        ! The part of the negative gradient that the multipliers of the step leave unbalanced.
        self%force(:) = model%hessian%shift*(x - centre)
        call find_flat_descent(self, model, g, units, active, found)
        if (found) then
            call measure_room(self, model, units, active, x, room)
            unbounded = room == infinity
            if (.not. unbounded) x = x + room*self%direction
        else
            call conjugate_gradients(self, model, units, active, x)
        end if
    end subroutine descend

    !> Seek a direction of descent without curvature. Inverse iteration damps the rest of the force.
    pure subroutine find_flat_descent(self, model, g, units, active, found)
        type(face_descent), intent(inout) :: self
        type(qp_model), intent(in) :: model
        real(dp), intent(in), dimension(model%hessian%n) :: g, units
        type(active_set), intent(inout) :: active
        logical, intent(out) :: found
        integer, parameter :: max_steps = 60
        real(dp) :: curvature, change, previous, largest
        integer :: step

        found = .false.
        previous = infinity
        self%direction(:) = 0
        self%bend(:) = self%force
        do step = 1, max_steps
            call active%solve_on_face(self%bend, self%response)
            largest = maxval(abs(self%response)/units)
            if (.not. largest > 0) return
            self%response(:) = self%response/largest
            where (abs(self%response) <= negligible*units) self%response = 0
            change = maxval(abs(self%response - self%direction)/units)
            self%direction(:) = self%response
            if (change <= negligible .or. (step > 4 .and. change > 0.8_dp*previous)) exit
            previous = change
            self%bend(:) = model%hessian%shift*self%direction
        end do
        call measure_curvature(self, model, curvature)
        found = curvature == 0 .and. -dot(size(g), g, self%direction) > &
            max(negligible, change)*sum(abs(g)*units, mask=self%direction /= 0)
    end subroutine find_flat_descent

    pure subroutine conjugate_gradients(self, model, units, active, x)
        type(face_descent), intent(inout) :: self
        type(qp_model), intent(in) :: model
        real(dp), intent(in) :: units(model%hessian%n)
        type(active_set), intent(inout) :: active
        real(dp), intent(inout) :: x(model%hessian%n)
        ! Only curvatures below the shift need steps of their own, and they are usually few.
        integer, parameter :: max_steps = 50
        ! The reduction of the squared force at which its rounding would begin to steer.
        real(dp), parameter :: enough = 1.0e-12_dp
        real(dp) :: power, first, previous, curvature, room
        integer :: step

        call active%solve_on_face(self%force, self%direction)
        power = dot(size(x), self%force, self%direction)
        first = power
        do step = 1, max_steps
            if (.not. power > enough*first) return
            call measure_curvature(self, model, curvature)
            if (curvature == 0) return
            call measure_room(self, model, units, active, x, room)
            x = x + min(room, power/curvature)*self%direction
            if (room < power/curvature) return
            self%force(:) = self%force - (power/curvature)*self%bend
            call active%solve_on_face(self%force, self%response)
            previous = power
            power = dot(size(x), self%force, self%response)
            self%direction(:) = self%response + (power/previous)*self%direction
        end do
    end subroutine conjugate_gradients

    !> d'Hd for the direction d, or zero if that is no more than rounding. It leaves Hd in `bend`.
    pure subroutine measure_curvature(self, model, curvature)
        type(face_descent), intent(inout) :: self
        type(qp_model), intent(in) :: model
        real(dp), intent(out) :: curvature
        real(dp) :: terms
        integer :: j

        call model%hessian%multiply(self%direction, self%bend)
        curvature = dot(size(self%bend), self%direction, self%bend)
        terms = 0
        do j = 1, size(self%bend)
            terms = terms + abs(model%hessian%matrix(j, j))*self%direction(j)**2
        end do
        if (curvature <= 4*(size(self%bend) + 4)*eps*terms) curvature = 0
    end subroutine measure_curvature

    !> The longest step along the direction that violates no further constraint.
    pure subroutine measure_room(self, model, units, active, x, room)
        type(face_descent), intent(inout) :: self
        type(qp_model), intent(in) :: model
        real(dp), intent(in), dimension(model%hessian%n) :: units, x
        type(active_set), intent(in) :: active
        real(dp), intent(out) :: room
        real(dp) :: step, length
        integer :: k

        call model%constraints%evaluate(x, self%activities)
        call model%constraints%evaluate(self%direction, self%rates)
        length = maxval(abs(self%direction)/units)
        self%response(:) = parallel*length*units
        room = infinity
        do k = 1, size(self%rates)
            if (active%sides(k) /= inactive .or. self%rates(k) == 0) cycle
            step = model%constraints%limit(k, merge(1, -1, self%rates(k) > 0))
            step = max((step - self%activities(k))/self%rates(k), 0.0_dp)
            if (step >= room) cycle
            if (abs(self%rates(k)) > model%constraints%magnitude(k, self%response)) room = step
        end do
    end subroutine measure_room

end module thalweg_qp_face_descent
